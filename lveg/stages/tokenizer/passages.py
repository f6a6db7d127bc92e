"""A passage is a few consecutive sentences of a corpus, as raw text would have them. The tokenizer learns from it."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from lveg.corpus.scripts import IDEOGRAPHIC, UNSPACED, script_of
from lveg.corpus.spelling import natural
from lveg.corpus.styles import FINAL_STOPS, Style
from lveg.corpus.written import Written, parts_of
from lveg.stages.tokenizer.atoms import Atoms, atoms_of
from lveg.stages.tokenizer.dictionary import FOLDS

LONG_WITHOUT_STOP = 70  # a text of more tokens than this, with no stop among them, is taken to do without stops

_TOKENS_IN_A_PASSAGE = 250  # or a few more, to the end of a sentence
_CLOSERS = frozenset(".,;:!?)]%…”»")
_OPENERS = frozenset("([“«")


class Passage(NamedTuple):
    sentences: list[Written]
    fold: int  # of the dictionary

    @property
    def size(self) -> int:
        return sum(len(sentence.tokens) for sentence in self.sentences)


class Labelled(NamedTuple):
    """This is a passage's text, with the right answers of the tokenizer."""

    text: str
    atoms: Atoms
    begins_token: np.ndarray  # [atoms]
    begins_sentence: np.ndarray  # [atoms]


def passages_of(sentences: Iterable[Written], count: int, most_tokens: int = _TOKENS_IN_A_PASSAGE) -> Iterator[Passage]:
    """Group `count` sentences into passages. A fold is one stretch of the corpus, so that it holds whole documents."""
    held: list[Written] = []
    tokens = 0
    for number, sentence in enumerate(sentences):
        if held and (tokens >= most_tokens or sentence.opens_paragraph):
            yield Passage(sentences=held, fold=(number - 1) * FOLDS // count)
            held = []
            tokens = 0
        if sentence.tokens:
            held.append(sentence)
            tokens += len(sentence.tokens)
    if held:
        yield Passage(sentences=held, fold=FOLDS - 1)


def as_raw_text(sentence: Written, is_unspaced: bool) -> Written:
    """Return a corpus's sentence with plain spaces in its tokens, and with spaces between them if it shows none."""
    spelled = sentence.tokens if sentence.spaces else map(natural, sentence.tokens)
    tokens = [" ".join(parts_of(token)) for token in spelled]
    spaces = sentence.spaces or (_spaces_of_unspaced(tokens) if is_unspaced else [True] * len(tokens))
    kept = [place for place, token in enumerate(tokens) if token]
    return sentence._replace(
        tokens=[tokens[place] for place in kept],
        expansions={new: sentence.expansions[old] for new, old in enumerate(kept) if old in sentence.expansions},
        spaces=[
            any(spaces[place:following]) or following > place + 1 for place, following in pairwise([*kept, len(tokens)])
        ],
    )


def _spaces_of_unspaced(tokens: Sequence[str]) -> list[bool]:
    """Put spaces only between the words of other scripts, and after a sentence unless it is in Chinese or Japanese."""

    def is_spaced(character: str) -> bool:
        return character.isalnum() and script_of(character) not in UNSPACED

    spaces = [is_spaced(token[-1:] or " ") and is_spaced(following[:1] or " ") for token, following in pairwise(tokens)]
    is_ideographic = any(script_of(character) in IDEOGRAPHIC for character in "".join(tokens))
    return [*spaces, not is_ideographic or tokens[-1].isalnum()]


def restyled(passage: Passage, style: Style) -> list[Written]:
    """Restyle the sentences. Only the last loses its stop, unless the passage is long and can lose every one."""
    sentences = [sentence._replace(tokens=style.recased(sentence.tokens)) for sentence in passage.sentences]
    if not style.drops_stop:
        return sentences
    bare = [_without_stop(sentence) if style.drops_last(sentence.tokens) else sentence for sentence in sentences]
    tokens = [token for sentence in bare for token in sentence.tokens]
    return bare if len(tokens) > LONG_WITHOUT_STOP and FINAL_STOPS.isdisjoint(tokens) else [*sentences[:-1], bare[-1]]


def _without_stop(sentence: Written) -> Written:
    assert sentence.spaces
    return sentence._replace(tokens=sentence.tokens[:-1], spaces=[*sentence.spaces[:-2], True])


def respaced(sentence: Written) -> Written:
    """Close up the spaces inside punctuation, which some corpora have in their raw text and most writers do not."""
    assert sentence.spaces
    spaces = list(sentence.spaces)
    in_quotes = False
    for place, token in enumerate(sentence.tokens):
        in_quotes ^= token == '"'
        if place and (token in _CLOSERS or token == "..." or (token == '"' and not in_quotes)):
            spaces[place - 1] = False
        elif place < len(spaces) - 1 and (token in _OPENERS or token == '"'):
            spaces[place] = False
    return sentence._replace(spaces=spaces)


def labelled(sentences: Sequence[Written]) -> Labelled:
    """Join the sentences into a text. An end of a token that lies inside an atom is left to the expander."""
    text = "".join(sentence.text for sentence in sentences).rstrip(" ")
    atoms = atoms_of(text)
    lengths = np.array([len(token) for sentence in sentences for token in sentence.tokens])
    spaces = np.array([space for sentence in sentences for space in sentence.spaces or ()])
    token_ends = np.cumsum(lengths + spaces) - spaces
    last_tokens = np.array([*accumulate(len(sentence.tokens) for sentence in sentences)]) - 1

    def begins_after(ends: np.ndarray) -> np.ndarray:
        is_end = np.zeros(len(text) + 1, bool)
        is_end[ends] = True
        return np.append(True, is_end[atoms.ends[:-1]])

    return Labelled(text, atoms, begins_after(token_ends), begins_after(token_ends[last_tokens]))
