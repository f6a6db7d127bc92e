"""Score what cleaning removes: function tags, empty elements, and empty elements with their antecedents.

Function tags count as in Blaheta and Charniak (2000), and empty elements as in Johnson (2002).
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from lveg.corpus.labels import bare_label, function_tags_of
from lveg.corpus.outline import Outline
from lveg.corpus.traces import elements_of
from lveg.metrics.characters import Alignment
from lveg.metrics.rates import f1_scores


class _Items:
    """These are the things that one side has. Each tree's fenceposts have `positions` in the whole text."""

    def __init__(self, separators: str = "") -> None:
        self._separators = separators
        self.brackets: defaultdict[tuple, set[str]] = defaultdict(set)  # each with its function tags
        self.elements: Counter[tuple] = Counter()
        self.bound: Counter[tuple] = Counter()

    def add(self, outline: Outline, positions: Sequence[int]) -> None:
        def placed(label: str, start: int, end: int) -> tuple[str, int, int]:
            return bare_label(label, separators=self._separators), positions[start], positions[end]

        for label, start, end in zip(outline.labels[1:], outline.starts[1:], outline.ends[1:], strict=True):
            self.brackets[placed(label, start, end)].update(function_tags_of(label, self._separators))
        for element in elements_of(outline):
            item = (*placed(element.label, element.position, element.position), element.kind)
            self.elements[item] += 1
            self.bound[item, element.antecedent and placed(*element.antecedent)] += 1


def _scores(gold: _Items, guess: _Items) -> dict[str, dict[str, float]]:
    """Return the scores of each kind, with the number in the gold. Function tags count on shared brackets only."""

    def function_tags(side: _Items) -> Counter[tuple]:
        shared = gold.brackets.keys() & guess.brackets.keys()
        return Counter((bracket, tag) for bracket in shared for tag in side.brackets[bracket])

    def scores(right: Counter[tuple], guessed: Counter[tuple]) -> dict[str, float]:
        return f1_scores((right & guessed).total(), right.total(), guessed.total()) | {"gold": right.total()}

    return {
        "function_tags": scores(function_tags(gold), function_tags(guess)),
        "empty_elements": scores(gold.elements, guess.elements),
        "antecedents": scores(gold.bound, guess.bound),
    }


def score_outlines(pairs: Iterable[tuple[Outline, Outline | None]], separators: str) -> dict[str, dict[str, float]]:
    """Score guesses that have the gold's words. None is a failed parse."""
    gold_items = _Items(separators)
    guessed_items = _Items(separators)
    first = 0
    for gold, guess in pairs:
        positions = range(first, first + len(gold.words) + 1)
        gold_items.add(gold, positions)
        if guess and len(guess.words) == len(gold.words):
            guessed_items.add(guess, positions)
        first = positions.stop
    return _scores(gold_items, guessed_items)


def score_aligned(
    alignment: Alignment, golds: Iterable[Outline], guesses: Iterable[Outline], separators: str
) -> dict[str, dict[str, float]]:
    """Score guesses that cut the gold's text into other words or sentences."""
    sides = (_Items(separators), _Items(separators))
    for items, outlines, bounds in zip(
        sides, (golds, guesses), (alignment.gold_bounds, alignment.guess_bounds), strict=True
    ):
        first = 0
        for outline in outlines:
            items.add(outline, bounds[first : first + len(outline.words) + 1])
            first += len(outline.words)
    return _scores(*sides)
