"""Labelled bracket scores, as EVALB counts them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate, islice
from typing import NamedTuple

from lveg.corpus.cleaning import bare_label
from lveg.corpus.tree import Tree
from lveg.metrics.parameters import COLLINS, Parameters

Bracket = tuple[str, int, int]

_QUOTES = ("'", '"', "/")


class Comparison(NamedTuple):
    """One sentence. Positions do not count deleted words."""

    length: int
    matched: list[str]  # the gold labels
    missed: list[Bracket]
    extra: list[Bracket]
    tags: list[tuple[str, str]]  # gold and guessed, for the words that count
    failed: bool = False

    @property
    def counts(self) -> tuple[int, int]:
        """F1 over any sentences is the ratio of the sums of these."""
        return 2 * len(self.matched), 2 * len(self.matched) + len(self.missed) + len(self.extra)


def _same(a: str, b: str, equal: set[tuple[str, str]]) -> bool:
    return a == b or (a, b) in equal or (b, a) in equal


def _brackets(tree: Tree, kept: Sequence[bool], parameters: Parameters) -> list[Bracket]:
    position = [0, *accumulate(kept)]
    deleted = parameters.deleted.union(*(pair for pair in parameters.equal_labels if parameters.deleted & {*pair}))
    spans = ((bare_label(label), position[start], position[end]) for label, start, end in tree.spans())
    counted = islice(spans, not parameters.count_root, None)
    return [(label, start, end) for label, start, end in counted if start < end and label not in deleted]


def _only(items: Iterable[str], kept: Sequence[bool]) -> list[str]:
    return [item for item, keep in zip(items, kept, strict=True) if keep]


def _restore_quotes(trees: tuple[Tree, Tree], kept: tuple[list[bool], list[bool]], labels: set[str]) -> None:
    """Keep a quote in both trees if one has it as punctuation and the other as a word, such as a possessive."""
    quotes = [
        [
            i
            for i, (tag, word) in enumerate(zip(tree.tags(), tree.words(), strict=True))
            if tag in labels and word in _QUOTES
        ]
        for tree in trees
    ]
    for j in quotes[1]:
        place = sum(kept[1][:j])
        before = [0, *accumulate(kept[0])]
        for i in quotes[0]:
            if before[i] == place and kept[0][i] != kept[1][j]:
                kept[0][i] = kept[1][j] = True
                break


def compare(gold: Tree, guess: Tree | None, parameters: Parameters = COLLINS) -> Comparison | None:
    """Return None for a sentence that EVALB would skip, which only `strict` parameters do."""
    gold_tags = gold.tags()
    length = sum(tag not in parameters.not_in_length for tag in gold_tags)
    kept = [tag not in parameters.deleted for tag in gold_tags]
    if guess is None:
        untagged = [(tag, "") for tag in _only(gold_tags, kept)]
        return (
            None if parameters.strict else Comparison(length, [], _brackets(gold, kept, parameters), [], untagged, True)
        )
    guess_tags, guess_kept = guess.tags(), kept
    if parameters.strict:
        guess_kept = [tag not in parameters.deleted for tag in guess_tags]
        if any(guess_kept) and sum(kept) != sum(guess_kept):
            _restore_quotes((gold, guess), (kept, guess_kept), parameters.quotes)
        a, b = _only(gold.words(), kept), _only(guess.words(), guess_kept)
        if (
            not b
            or len(a) != len(b)
            or not all(_same(*pair, parameters.equal_words) for pair in zip(a, b, strict=True))
        ):
            return None
    offered: dict[tuple[int, int], list[str]] = {}
    for label, start, end in _brackets(guess, guess_kept, parameters):
        offered.setdefault((start, end), []).append(label)
    matched, missed = [], []
    for label, start, end in _brackets(gold, kept, parameters):
        for other in offered.get((start, end), ()):
            if not parameters.labelled or _same(label, other, parameters.equal_labels):
                offered[start, end].remove(other)
                matched.append(label)
                break
        else:
            missed.append((label, start, end))
    extra = [(label, *span) for span, labels in offered.items() for label in labels]
    pairs = zip(_only(gold_tags, kept), _only(guess_tags, guess_kept), strict=True)
    tags = [(a, a if _same(a, b, parameters.equal_labels) else b) for a, b in pairs]
    return Comparison(length, matched, missed, extra, tags)


def percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole else 0.0


def _rates(matched: int, missed: int, extra: int) -> dict[str, float]:
    return {
        "f1": percent(2 * matched, 2 * matched + missed + extra),
        "precision": percent(matched, matched + extra),
        "recall": percent(matched, matched + missed),
    }


def bracket_counts(sentences: Sequence[Comparison]) -> dict[str, int]:
    matched = sum(len(one.matched) for one in sentences)
    return {
        "matched": matched,
        "gold": matched + sum(len(one.missed) for one in sentences),
        "guessed": matched + sum(len(one.extra) for one in sentences),
    }


def summarize(sentences: Sequence[Comparison]) -> dict[str, float]:
    totals = [sum(len(getattr(one, kind)) for one in sentences) for kind in ("matched", "missed", "extra")]
    return _rates(*totals) | {
        "exact": percent(sum(not (one.missed or one.extra or one.failed) for one in sentences), len(sentences)),
        "tagging": percent(
            sum(a == b for one in sentences for a, b in one.tags), sum(len(one.tags) for one in sentences)
        ),
        "sentences": len(sentences),
    }


def score_trees(gold: Iterable[Tree], guess: Iterable[Tree | None]) -> dict[str, float]:
    return summarize([found for pair in zip(gold, guess, strict=True) if (found := compare(*pair))])


def by_label(sentences: Sequence[Comparison]) -> dict[str, dict[str, float]]:
    matched = Counter(label for one in sentences for label in one.matched)
    missed = Counter(label for one in sentences for label, _, _ in one.missed)
    extra = Counter(label for one in sentences for label, _, _ in one.extra)
    return {
        label: _rates(matched[label], missed[label], extra[label]) | {"gold": matched[label] + missed[label]}
        for label, _ in (matched + missed + extra).most_common()
    }


def errors(sentence: Comparison) -> Iterable[str]:
    """Name each mistake. A missed and an extra bracket on one span are one wrong label."""
    extra = list(sentence.extra)
    for label, *span in sentence.missed:
        if other := next((one for one in extra if list(one[1:]) == span), None):
            extra.remove(other)
        yield f"{label} labelled {other[0]}" if other else f"{label} missed"
    yield from (f"{label} extra" for label, _, _ in extra)
    yield from (f"{a} tagged {b}" for a, b in sentence.tags if b and a != b)
