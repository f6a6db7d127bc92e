"""Align two ways to cut one text into sentences and words, by its characters.

The method is that of the CoNLL 2018 shared task (Zeman et al. 2018, https://aclanthology.org/K18-2001/). Two words are
aligned if they have the same characters of the text. Where either side has a multiword token, words are aligned by
their forms instead.
"""

from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from itertools import accumulate, chain, pairwise
from typing import NamedTuple

from lveg.corpus.spelling import natural, normalized
from lveg.corpus.split_words import rejoined
from lveg.corpus.written import Written, parts_of
from lveg.metrics.alignment import MismatchError, are_alike
from lveg.metrics.rates import f1_scores

# Each character is made plain by itself, so that it does not matter where a token ends. A backslash may be an escape.
_PLAIN = str.maketrans(dict.fromkeys("’‘´`", "'") | dict.fromkeys('"“”„«»', "''") | {"…": "...", "—": "--", "\\": ""})
_MOST_WORDS_OF_A_TOKEN = 4
_CHARACTERS_TO_AGREE = 4  # after a token that only one side has expanded


class Placed(NamedTuple):
    sentence: Written
    file: str
    line: int


class Alignment(NamedTuple):
    """Words are numbered through the whole text. Both sides' words lie on one scale of positions."""

    gold_bounds: list[int]  # [gold words + 1] the position at which each word starts
    guess_bounds: list[int]
    partner: dict[int, int]  # the guessed word of each gold word that has one
    scores: dict[str, float]  # the F1 of tokens, words and sentences


class _Token(NamedTuple):
    form: str
    characters: str
    words: Sequence[str]
    placed: Placed


def align_characters(golds: Sequence[Placed], guesses: Sequence[Placed]) -> Alignment:
    """Align the words of two sides, or raise `MismatchError` where their characters part."""
    gold_bounds = [0]
    guess_bounds = [0]
    partner = {}
    gold_tokens = _tokens_of(golds)
    guess_tokens = _tokens_of(guesses)
    same_tokens = 0
    for gold, guess in _groups(gold_tokens, guess_tokens, golds):
        same_tokens += len(gold) == len(guess) == 1
        for gold_sizes, guess_sizes, is_pair in _runs(gold, guess):
            if is_pair:
                partner[len(gold_bounds) - 1] = len(guess_bounds) - 1
            start = max(gold_bounds[-1], guess_bounds[-1])
            for bounds, sizes in ((gold_bounds, gold_sizes), (guess_bounds, guess_sizes)):
                bounds[-1] = start
                bounds += [start + end for end in accumulate(sizes)]
    gold_bounds[-1] = guess_bounds[-1] = max(gold_bounds[-1], guess_bounds[-1])
    same_sentences = _sentence_spans(golds, gold_bounds) & _sentence_spans(guesses, guess_bounds)
    counts = {
        "token_f1": (same_tokens, len(gold_tokens), len(guess_tokens)),
        "word_f1": (len(partner), len(gold_bounds) - 1, len(guess_bounds) - 1),
        "sentence_f1": (len(same_sentences), len(golds), len(guesses)),
    }
    scores = {name: f1_scores(*own)["f1"] for name, own in counts.items()}
    return Alignment(gold_bounds=gold_bounds, guess_bounds=guess_bounds, partner=partner, scores=scores)


def _first_words(sentences: Sequence[Placed]) -> list[int]:
    """Return the number of each sentence's first word, and then the number of all the words."""
    return [0, *accumulate(len(placed.sentence.words) for placed in sentences)]


def _sentence_spans(sentences: Sequence[Placed], bounds: list[int]) -> set[tuple[int, int]]:
    return set(pairwise(bounds[word] for word in _first_words(sentences)))


def _tokens_of(sentences: Sequence[Placed]) -> list[_Token]:
    """List the tokens. The parts of a word that a treebank has split, as in `hest$ $inn`, are a multiword token."""
    tokens = []
    for placed in sentences:
        written = placed.sentence if placed.sentence.expansions else rejoined(placed.sentence.tokens)
        for place, form in enumerate(written.tokens):
            characters = normalized("".join(parts_of(natural(form))), "NFD").translate(_PLAIN)
            tokens.append(_Token(form, characters, written.expansions.get(place, (form,)), placed))
    return tokens


def _groups(
    gold: list[_Token], guess: list[_Token], sentences: Sequence[Placed]
) -> Iterator[tuple[list[_Token], list[_Token]]]:
    """Cut both sides into the shortest runs of tokens that have the same text."""
    i = 0
    j = 0
    while i < len(gold) or j < len(guess):
        ends = _same_characters(gold, guess, i, j) or _one_expanded(gold, guess, i, j)
        if not ends:
            raise _parting(gold[i : i + 4], guess[j : j + 4], sentences)
        yield gold[i : ends[0]], guess[j : ends[1]]
        i, j = ends


def _same_characters(gold: list[_Token], guess: list[_Token], i: int, j: int) -> tuple[int, int] | None:
    """Return where both sides next end a token together, or None if their characters differ before that."""
    if i < len(gold) and j < len(guess) and are_alike(gold[i].form, guess[j].form):
        return i + 1, j + 1
    sides = (gold, guess)
    ends = [i, j]
    ahead = ""  # the characters that one side has taken and the other has not
    behind = int(i == len(gold))
    while ends[behind] < len(sides[behind]):
        characters = sides[behind][ends[behind]].characters
        ends[behind] += 1
        if ahead.startswith(characters):
            ahead = ahead[len(characters) :]
        elif characters.startswith(ahead):
            ahead = characters[len(ahead) :]
            behind = 1 - behind
        else:
            return None
        if characters and not ahead:
            return ends[0], ends[1]
    return None


def _one_expanded(gold: list[_Token], guess: list[_Token], i: int, j: int) -> tuple[int, int] | None:
    """Return the ends of a token on one side and of its words on the other, in a format that does not mark those.

    The text must agree again after them. Words that include the token itself are no expansion, but an omission.
    """

    def following(tokens: list[_Token], start: int) -> str:
        return "".join(token.characters for token in tokens[start : start + _CHARACTERS_TO_AGREE])[
            :_CHARACTERS_TO_AGREE
        ]

    for words in range(2, _MOST_WORDS_OF_A_TOKEN + 1):
        for gold_end, guess_end in ((i + 1, j + words), (i + words, j + 1)):
            runs = (gold[i:gold_end], guess[j:guess_end])
            is_within_sentences = all(run and run[0].placed is run[-1].placed for run in runs)
            if gold_end > len(gold) or guess_end > len(guess) or not is_within_sentences:
                continue
            shares_a_word = {token.characters for token in runs[0]} & {token.characters for token in runs[1]}
            are_words = all(any(map(str.isalpha, token.form)) for token in chain(*runs))
            if are_words and not shares_a_word and following(gold, gold_end) == following(guess, guess_end):
                return gold_end, guess_end
    return None


def _runs(gold: list[_Token], guess: list[_Token]) -> Iterator[tuple[list[int], list[int], bool]]:
    """Cut a group into runs that span the same positions. Yield their words' sizes, and whether they are a pair."""
    gold_words = [word.lower() for token in gold for word in token.words]
    guess_words = [word.lower() for token in guess for word in token.words]
    if len(gold_words) == len(guess_words) == 1:
        yield [len(gold[0].characters) or 1], [len(gold[0].characters) or 1], True
        return
    gold_sizes = [len(token.characters) for token in gold]
    guess_sizes = [len(token.characters) for token in guess]
    if len(gold_words) == len(gold) and len(guess_words) == len(guess) and sum(gold_sizes) == sum(guess_sizes):
        yield gold_sizes, guess_sizes, False
        return
    for kind, i, gold_end, j, guess_end in SequenceMatcher(None, gold_words, guess_words).get_opcodes():
        if kind == "equal":
            yield from [([1], [1], True)] * (gold_end - i)
            continue
        # The sizes give the two sides no bound in common but the first and the last.
        golds = gold_end - i
        guesses = guess_end - j
        gold_sizes = [*[1] * (golds - 1), guesses + 1] if golds else []
        guess_sizes = [golds + 1, *[1] * (guesses - 1)] if guesses else []
        yield gold_sizes, guess_sizes, False


def _parting(gold: list[_Token], guess: list[_Token], sentences: Sequence[Placed]) -> MismatchError:
    found, wanted = (repr(" ".join(token.form for token in side)[:60]) if side else "ended" for side in (guess, gold))
    if gold and guess:
        at = f"{gold[0].placed.file}:{gold[0].placed.line}"
        cause = f"the text has {found} where the gold, at {at}, has {wanted}"
    else:
        cause = f"the guess has {found}, and the gold has {wanted}"
    placed = (guess or gold)[0].placed
    agreed = sentences.index(gold[0].placed) if gold else len(sentences)
    return MismatchError(cause, placed.file, placed.line, agreed)
