"""Score tagging accuracy, and the spans that the tags may mark."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import compress
from typing import NamedTuple

from lveg.corpus.schemes import are_span_tags, parts_of, spans_of
from lveg.corpus.tagged import BETWEEN_CELLS, Tagged
from lveg.metrics.rates import f1_scores, percent


class Comparison(NamedTuple):
    """A comparison holds the gold and the guessed tag of each word of one sentence."""

    tags: list[tuple[str, str]]  # gold and guessed; the second is empty if the guess lacks the word
    unknown: list[bool] | None  # by word, if the training words are known
    extra: Sequence[str] = ()  # the tags of the guessed words that the gold lacks

    @property
    def length(self) -> int:
        return len(self.tags)

    @property
    def counts(self) -> tuple[int, int]:
        """Return the numerator and the denominator of F1, which is the accuracy if both sides have the same words."""
        guessed_words = sum(bool(guessed) for _, guessed in self.tags) + len(self.extra)
        return 2 * sum(gold == guessed for gold, guessed in self.tags), len(self.tags) + guessed_words


def compare(gold: Tagged, guess: Sequence[str], known: Container[str] | None = None) -> Comparison:
    unknown = None if known is None else [word not in known for word in gold.words]
    return Comparison(tags=list(zip(gold.tags, guess, strict=True)), unknown=unknown)


def summarize(
    sentences: Iterable[Comparison], with_spans: bool = False, columns: Sequence[str] = ()
) -> dict[str, float]:
    """If the tags have a cell for each of several `columns`, each of those gets an accuracy of its own too."""
    sums: Counter[str] = Counter()
    right_cells: Counter[str] = Counter()
    for sentence in sentences:
        for gold, guessed in sentence.tags if len(columns) > 1 else ():
            cells = zip(columns, gold.split(BETWEEN_CELLS), guessed.split(BETWEEN_CELLS), strict=False)
            right_cells.update(name for name, one, other in cells if one == other)
        if with_spans:
            matched, gold_spans, guessed_spans = map(len, _spans(sentence))
            sums.update(matched=matched, gold=gold_spans, guessed=guessed_spans)
        right, words = sentence.counts
        sums.update(sentences=1, right=right, words=words, exact=int(right == words))
        if sentence.unknown is not None:
            are_right = [gold == guessed for gold, guessed in compress(sentence.tags, sentence.unknown)]
            sums.update(unknown=len(are_right), unknown_right=sum(are_right))
    scores = {"accuracy": percent(sums["right"], sums["words"]), "exact": percent(sums["exact"], sums["sentences"])}
    if len(columns) > 1:
        scores |= {f"{name}_accuracy": percent(2 * right_cells[name], sums["words"]) for name in columns}
    if with_spans:
        scores |= {
            f"span_{name}": own for name, own in f1_scores(sums["matched"], sums["gold"], sums["guessed"]).items()
        }
    if "unknown" in sums:
        scores["unknown"] = percent(sums["unknown_right"], sums["unknown"])
    return scores | {"sentences": sums["sentences"]}


def marks_spans(sentences: Iterable[Comparison]) -> bool:
    """Say whether the gold tags mark spans. Those are scored only if the guess has the gold's words."""
    seen: set[str] = set()
    for sentence in sentences:
        seen.update(gold for gold, _ in sentence.tags)
        if sentence.extra or not all(guessed and parts_of(gold)[0] for gold, guessed in sentence.tags):
            return False
    return are_span_tags(seen)


def by_type(sentences: Iterable[Comparison]) -> dict[str, dict[str, float]]:
    """Score the spans of each type."""
    matched, gold, guessed = counts = [Counter[str]() for _ in range(3)]
    for sentence in sentences:
        for counter, spans in zip(counts, _spans(sentence), strict=True):
            counter.update(label for label, _, _ in spans)
    return {
        label: f1_scores(matched[label], gold[label], guessed[label]) | {"gold": gold[label]}
        for label in sorted(gold + guessed)
    }


def _spans(sentence: Comparison) -> tuple[set[tuple[str, int, int]], ...]:
    """Return the spans that match, the gold ones and the guessed ones."""
    gold = set(spans_of([tag for tag, _ in sentence.tags]))
    guessed = set(spans_of([tag for _, tag in sentence.tags]))
    return gold & guessed, gold, guessed


def score_tags(
    golds: Iterable[Tagged], guesses: Iterable[Sequence[str]], known: Container[str] | None = None
) -> dict[str, float]:
    return summarize([compare(gold, guess, known) for gold, guess in zip(golds, guesses, strict=True)])


def by_label(sentences: Iterable[Comparison]) -> dict[str, dict[str, float]]:
    in_gold: Counter[str] = Counter()
    in_guess: Counter[str] = Counter()
    in_both: Counter[str] = Counter()
    for sentence in sentences:
        in_gold.update(gold for gold, _ in sentence.tags)
        in_guess.update([*(guessed for _, guessed in sentence.tags if guessed), *sentence.extra])
        in_both.update(gold for gold, guessed in sentence.tags if gold == guessed)
    return {
        tag: f1_scores(in_both[tag], in_gold[tag], in_guess[tag]) | {"gold": in_gold[tag]}
        for tag, _ in (in_gold + in_guess).most_common()
    }


def errors(sentence: Comparison) -> Iterator[str]:
    for gold, guessed in sentence.tags:
        if gold != guessed:
            yield f"{gold} tagged {guessed}" if guessed else f"{gold} tokenized otherwise"
