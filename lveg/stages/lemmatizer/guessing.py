"""An unseen word takes the edit script of the known words that have its tag and end as it does.

    belief(script) <- (words with this ending and script + SMOOTHING * belief(script)) / (those words + SMOOTHING)

That update runs from the empty ending to the longest. Each known word counts once, however common it is.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, lru_cache

from lveg.corpus.edit_scripts import CASINGS, EditScript

_LONGEST_ENDING = 6
_SMOOTHING = 2.0
_ODDS_OF_A_KNOWN_LEMMA = 20.0  # against a lemma that the corpus lacks
_SCRIPTS_KEPT = 30  # of an ending
_ENDINGS_KEPT = 20_000
_PAST_ALL_LETTERS = "\U0010ffff"


class KnownWords:
    """These are the words of the corpus that share a tag, or a tag's first cell, each with its lemma."""

    def __init__(self, pairs: Sequence[tuple[str, str]]) -> None:
        """The pairs of word and lemma come with the commonest last."""
        self._pairs = pairs
        self._lemma_of = dict(pairs)
        self._lemma_of_folded = {word.lower(): lemma for word, lemma in pairs}
        self.scripts_at = lru_cache(_ENDINGS_KEPT)(self._scripts_at)
        self.casing_for = cache(self._casing_for)

    def lemma_of(self, word: str) -> str | None:
        """Look the word up as it is written, and then in any case."""
        return self._lemma_of.get(word) or self._lemma_of_folded.get(word.lower())

    @cached_property
    def folded_lemmas(self) -> frozenset[str]:
        return frozenset(lemma.lower() for _, lemma in self._pairs)

    def _scripts_at(self, ending: str) -> list[tuple[EditScript, int]]:
        """Count the commonest scripts of the words that have this ending."""
        backwards, scripts = self._by_ending
        first = bisect_left(backwards, ending[::-1])
        last = bisect_left(backwards, ending[::-1] + _PAST_ALL_LETTERS)
        return Counter(scripts[first:last]).most_common(_SCRIPTS_KEPT)

    def _casing_for(self, case: str) -> int:
        """Return the number of the casing that is right for the most words that are written in this case."""
        right: Counter[int] = Counter()
        for word, lemma in self._lemma_of.items():
            if _case_of(word) == case:
                edited = EditScript.of(word, lemma)(word)
                right.update(number for number, casing in enumerate(CASINGS) if casing(edited) == lemma)
        return max(range(len(CASINGS)), key=right.__getitem__)

    @cached_property
    def _by_ending(self) -> tuple[list[str], list[EditScript]]:
        """These are the words spelled backwards, in order, and their scripts."""
        backwards = sorted(word[::-1] for word in self._lemma_of_folded)
        words = (own[::-1] for own in backwards)
        return backwards, [EditScript.of(word, self._lemma_of_folded[word]) for word in words]


def guessed_lemma(word: str, groups: Sequence[KnownWords]) -> str:
    """Guess from these groups of known words, of which the widest comes first. With no evidence, the word stays."""
    folded = word.lower()
    belief: dict[EditScript, float] = {}
    for votes in _votes(folded, groups):
        total = sum(count for _, count in votes) + _SMOOTHING
        belief = {script: own * _SMOOTHING / total for script, own in belief.items()}
        for script, count in votes:
            belief[script] = belief.get(script, 0.0) + count / total
    if not belief:
        return word
    known = groups[0].folded_lemmas
    script = max(belief, key=lambda own: belief[own] * (_ODDS_OF_A_KNOWN_LEMMA if own(folded) in known else 1))
    casing = CASINGS[groups[0].casing_for(_case_of(word))]
    return casing(script(word if len(word) == len(folded) else folded))


def _votes(folded: str, groups: Sequence[KnownWords]) -> Iterator[list[tuple[EditScript, int]]]:
    """Yield the counts of the scripts that fit the word, from the weakest evidence to the strongest."""
    for group in groups:
        for length in range(min(len(folded), _LONGEST_ENDING) + 1):
            scripts = group.scripts_at(folded[len(folded) - length :])
            if not scripts:
                break
            yield [(script, count) for script, count in scripts if script.fits(folded)]


def _case_of(word: str) -> str:
    if word == word.lower():
        return "lower"
    if word == word.capitalize():
        return "capitalized"
    return "upper" if word == word.upper() else "mixed"
