"""Score labelled brackets as EVALB counts them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, compress
from typing import NamedTuple

from lveg.corpus.labels import bare_label
from lveg.corpus.tree import Tree
from lveg.metrics.crossing import count_crossing, crossing_scores
from lveg.metrics.parameters import COLLINS, NO_BRACKET, Parameters
from lveg.metrics.rates import f1_scores, percent

Bracket = tuple[str, int, int]

_QUOTES = ("'", '"', "/")


class Comparison(NamedTuple):
    """A comparison holds how one guessed tree differs from its gold tree. Positions do not count deleted words."""

    length: int
    matched: list[str]  # the gold labels
    missed: list[Bracket]
    extra: list[Bracket]
    tags: list[tuple[str, str]]  # gold and guessed, for the words that count
    failed: bool = False

    @property
    def counts(self) -> tuple[int, int]:
        """Return the numerator and the denominator of F1. Summing each over sentences gives their joint F1."""
        return 2 * len(self.matched), 2 * len(self.matched) + len(self.missed) + len(self.extra)


def compare(gold: Tree, guess: Tree | None, parameters: Parameters = COLLINS) -> Comparison | None:
    """Compare a guessed tree with its gold tree. A `guess` of None is a failed parse.

    The result is None for a sentence that EVALB would skip, which happens only with `strict` parameters.
    """
    gold_tags = gold.tags()
    length = sum(tag not in parameters.not_in_length for tag in gold_tags)
    gold_kept = [tag not in parameters.deleted for tag in gold_tags]
    if guess is None:
        if parameters.strict:
            return None
        untagged = [(tag, "") for tag in compress(gold_tags, gold_kept)]
        missed = scored_brackets(gold, [0, *accumulate(gold_kept)], parameters)
        return Comparison(length=length, matched=[], missed=missed, extra=[], tags=untagged, failed=True)

    guess_tags = guess.tags()
    guess_kept = gold_kept
    if parameters.strict:
        guess_kept = [tag not in parameters.deleted for tag in guess_tags]
        if any(guess_kept) and sum(gold_kept) != sum(guess_kept):
            _restore_quotes(gold, gold_kept, guess, guess_kept, parameters.quotes)
        gold_words = list(compress(gold.words(), gold_kept))
        guess_words = list(compress(guess.words(), guess_kept))
        if not _same_words(gold_words, guess_words, parameters):
            return None

    gold_brackets = scored_brackets(gold, [0, *accumulate(gold_kept)], parameters)
    guess_brackets = scored_brackets(guess, [0, *accumulate(guess_kept)], parameters)
    tag_pairs = zip(compress(gold_tags, gold_kept), compress(guess_tags, guess_kept), strict=True)
    return comparison_of(length, gold_brackets, guess_brackets, tag_pairs, parameters)


def comparison_of(
    length: int, gold: list[Bracket], guess: list[Bracket], tag_pairs: Iterable[tuple[str, str]], parameters: Parameters
) -> Comparison:
    matched, missed, extra = _match(gold, guess, parameters)
    tags = []
    for gold_tag, guess_tag in tag_pairs:
        is_right = _same(gold_tag, guess_tag, parameters.equal_labels)
        tags.append((gold_tag, gold_tag if is_right else guess_tag))
    return Comparison(length=length, matched=matched, missed=missed, extra=extra, tags=tags)


def bracket_counts(sentences: Iterable[Comparison]) -> dict[str, int]:
    return _bracket_counts(_sums(sentences))


def _bracket_counts(sums: Counter[str]) -> dict[str, int]:
    matched = sums["matched"]
    return {"matched": matched, "gold": matched + sums["missed"], "guessed": matched + sums["extra"]}


def _sums(sentences: Iterable[Comparison]) -> Counter[str]:
    sums: Counter[str] = Counter()
    for own in sentences:
        sums.update(matched=len(own.matched), missed=len(own.missed), extra=len(own.extra))
        sums.update(sentences=1, exact=int(not (own.missed or own.extra or own.failed)))
        sums.update(tags=len(own.tags), tags_right=sum(gold == guessed for gold, guessed in own.tags))
    return sums


def crossings(sentences: Iterable[Comparison]) -> dict[str, float]:
    """Return EVALB's scores of crossing brackets.

    Only missed and extra brackets are compared, since a bracket that is in both trees crosses nothing in either.
    """
    counts = []
    for sentence in sentences:
        missed = [(start, end) for _, start, end in sentence.missed]
        extra = [(start, end) for _, start, end in sentence.extra]
        counts.append(count_crossing(missed, extra, len(sentence.tags)))
    return crossing_scores(counts)


def summarize(sentences: Iterable[Comparison]) -> dict[str, float]:
    sums = _sums(sentences)
    return f1_scores(**_bracket_counts(sums)) | {
        "exact": percent(sums["exact"], sums["sentences"]),
        "tagging": percent(sums["tags_right"], sums["tags"]),
        "sentences": sums["sentences"],
    }


def score_trees(golds: Iterable[Tree], guesses: Iterable[Tree | None]) -> dict[str, float]:
    compared = [compare(gold, guess) for gold, guess in zip(golds, guesses, strict=True)]
    return summarize([sentence for sentence in compared if sentence])


def by_label(sentences: Iterable[Comparison]) -> dict[str, dict[str, float]]:
    matched: Counter[str] = Counter()
    missed: Counter[str] = Counter()
    extra: Counter[str] = Counter()
    for sentence in sentences:
        matched.update(sentence.matched)
        missed.update(label for label, _, _ in sentence.missed)
        extra.update(label for label, _, _ in sentence.extra)
    scores = {}
    for label, _ in (matched + missed + extra).most_common():
        gold = matched[label] + missed[label]
        guessed = matched[label] + extra[label]
        scores[label] = f1_scores(matched[label], gold, guessed) | {"gold": gold}
    return scores


def errors(sentence: Comparison) -> Iterator[str]:
    """Name each mistake. A missed and an extra bracket on one span are one wrong label."""
    extra = list(sentence.extra)
    for label, start, end in sentence.missed:
        on_same_span = [bracket for bracket in extra if bracket[1:] == (start, end)]
        if on_same_span:
            extra.remove(on_same_span[0])
            yield f"{label} labelled {on_same_span[0][0]}"
        else:
            yield f"{label} missed"
    for label, _, _ in extra:
        yield f"{label} extra"
    for gold, guessed in sentence.tags:
        if guessed and gold != guessed:
            yield f"{gold} tagged {guessed}"


def _same(one: str, other: str, equal: set[tuple[str, str]]) -> bool:
    return one == other or (one, other) in equal or (other, one) in equal


def _same_words(gold: list[str], guess: list[str], parameters: Parameters) -> bool:
    if not guess or len(gold) != len(guess):
        return False
    return all(_same(one, other, parameters.equal_words) for one, other in zip(gold, guess, strict=True))


def scored_brackets(tree: Tree, position: Sequence[int], parameters: Parameters) -> list[Bracket]:
    """Return the brackets that are scored. Each fencepost has a `position`, which does not count deleted words."""
    deleted = {NO_BRACKET, *parameters.deleted}
    for pair in parameters.equal_labels:
        if parameters.deleted.intersection(pair):
            deleted.update(pair)
    spans = tree.spans() if parameters.count_root else tree.spans()[1:]
    keeps_functions = parameters.function_tags
    brackets = [(bare_label(label, keeps_functions), position[start], position[end]) for label, start, end in spans]
    return [(label, start, end) for label, start, end in brackets if start < end and label not in deleted]


def _match(
    gold: list[Bracket], guess: list[Bracket], parameters: Parameters
) -> tuple[list[str], list[Bracket], list[Bracket]]:
    """Return the matched labels, the missed brackets and the extra ones. No bracket is matched twice."""
    unmatched: dict[tuple[int, int], list[str]] = {}
    for label, start, end in guess:
        unmatched.setdefault((start, end), []).append(label)
    matched = []
    missed = []
    for label, start, end in gold:
        for guessed in unmatched.get((start, end), ()):
            if not parameters.labelled or _same(label, guessed, parameters.equal_labels):
                unmatched[start, end].remove(guessed)
                matched.append(label)
                break
        else:
            missed.append((label, start, end))
    extra = [(label, start, end) for (start, end), labels in unmatched.items() for label in labels]
    return matched, missed, extra


def _restore_quotes(gold: Tree, gold_kept: list[bool], guess: Tree, guess_kept: list[bool], tags: set[str]) -> None:
    """Keep a quote in both trees if one has it as punctuation and the other as a word, such as a possessive."""
    gold_quotes = _quotes(gold, tags)
    for in_guess in _quotes(guess, tags):
        words_before = sum(guess_kept[:in_guess])
        gold_words_before = [0, *accumulate(gold_kept)]
        for in_gold in gold_quotes:
            if gold_words_before[in_gold] == words_before and gold_kept[in_gold] != guess_kept[in_guess]:
                gold_kept[in_gold] = True
                guess_kept[in_guess] = True
                break


def _quotes(tree: Tree, tags: set[str]) -> list[int]:
    tokens = zip(tree.tags(), tree.words(), strict=True)
    return [place for place, (tag, word) in enumerate(tokens) if tag in tags and word in _QUOTES]
