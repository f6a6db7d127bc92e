"""Tagging accuracy."""

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from lveg.corpus.tagged import Tagged
from lveg.metrics.brackets import percent


class Comparison(NamedTuple):
    """One sentence."""

    tags: list[tuple[str, str]]  # gold and guessed
    unknown: list[bool] | None  # by word, if the training words are known

    @property
    def length(self) -> int:
        return len(self.tags)

    @property
    def counts(self) -> tuple[int, int]:
        """Accuracy over any sentences is the ratio of the sums of these."""
        return sum(a == b for a, b in self.tags), len(self.tags)


def compare(gold: Tagged, guess: Sequence[str], known: Container[str] | None = None) -> Comparison:
    return Comparison(
        list(zip(gold.tags, guess, strict=True)), None if known is None else [word not in known for word in gold.words]
    )


def summarize(sentences: Sequence[Comparison]) -> dict[str, float]:
    counts = [one.counts for one in sentences]
    scores = {
        "accuracy": percent(sum(right for right, _ in counts), sum(whole for _, whole in counts)),
        "exact": percent(sum(right == whole for right, whole in counts), len(counts)),
    }
    if any(one.unknown is not None for one in sentences):
        new = [
            a == b for one in sentences for (a, b), unknown in zip(one.tags, one.unknown or (), strict=True) if unknown
        ]
        scores["unknown"] = percent(sum(new), len(new))
    return scores | {"sentences": len(sentences)}


def score_tags(
    gold: Iterable[Tagged], guess: Iterable[Sequence[str]], known: Container[str] | None = None
) -> dict[str, float]:
    return summarize([compare(*pair, known) for pair in zip(gold, guess, strict=True)])


def by_label(sentences: Sequence[Comparison]) -> dict[str, dict[str, float]]:
    pairs = [pair for one in sentences for pair in one.tags]
    gold, guessed, right = (
        Counter(a for a, _ in pairs),
        Counter(b for _, b in pairs),
        Counter(a for a, b in pairs if a == b),
    )
    return {
        tag: {
            "f1": percent(2 * right[tag], gold[tag] + guessed[tag]),
            "precision": percent(right[tag], guessed[tag]),
            "recall": percent(right[tag], gold[tag]),
            "gold": gold[tag],
        }
        for tag, _ in (gold + guessed).most_common()
    }


def errors(sentence: Comparison) -> Iterable[str]:
    return (f"{a} tagged {b}" for a, b in sentence.tags if a != b)
