"""An unseen word takes the edit script of the known words that have its tag and end as it does.

    P(script | ending) = (words with both + SMOOTHING * P(script | shorter)) / (words with ending + SMOOTHING)

After the empty ending come the words that share only the tag's first cell.
Each known word counts once, however common it is.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, lru_cache

from lveg.corpus.edit_scripts import CASINGS, EditScript, shared_letters

_LONGEST_ENDING = 6
_SMOOTHING = 2.0
_ODDS_OF_A_KNOWN_LEMMA = 20.0  # against a lemma that the corpus lacks
_NEGLIGIBLE = 0.005  # of the belief
_WORDS_COUNTED = 100  # at most, of an ending or of a case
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
        self._script_of = cache(self._script_of_backwards)
        self.casing_for = cache(self._casing_for)

    def lemma_of(self, word: str) -> str | None:
        """Look the word up as it is written, and then in any case."""
        return self._lemma_of.get(word) or self._lemma_of_folded.get(word.lower())

    @cached_property
    def folded_lemmas(self) -> frozenset[str]:
        return frozenset(lemma.lower() for _, lemma in self._pairs)

    def endings_of(self, folded: str) -> list[str]:
        """List the endings that the word shares with any of these words, from the longest down to the empty one."""
        backwards = folded[::-1][:_LONGEST_ENDING]
        place = bisect_left(self._backwards, backwards)
        longest = max(shared_letters(backwards, other) for other in self._backwards[max(place - 1, 0) : place + 1])
        return [folded[len(folded) - length :] for length in range(longest, -1, -1)]

    def _scripts_at(self, ending: str) -> list[tuple[EditScript, int]]:
        """Count the scripts of the words that have this ending, or of an even sample of those."""
        first = bisect_left(self._backwards, ending[::-1])
        last = bisect_left(self._backwards, ending[::-1] + _PAST_ALL_LETTERS)
        return Counter(map(self._script_of, _sample(self._backwards[first:last]))).most_common()

    def _script_of_backwards(self, backwards: str) -> EditScript:
        word = backwards[::-1]
        return EditScript.of(word, self._lemma_of_folded[word])

    def _casing_for(self, case: str) -> int:
        """Return the number of the casing that is right for the most words that are written in this case."""
        right: Counter[int] = Counter()
        for word in _sample(self._by_case[case]):
            lemma = self._lemma_of[word]
            edited = EditScript.of(word, lemma)(word)
            right.update(number for number, casing in enumerate(CASINGS) if casing(edited) == lemma)
        return max(range(len(CASINGS)), key=right.__getitem__)

    @cached_property
    def _backwards(self) -> list[str]:
        """These are the words in lower case and spelled backwards, in order."""
        return sorted(word[::-1] for word in self._lemma_of_folded)

    @cached_property
    def _by_case(self) -> dict[str, list[str]]:
        by_case = defaultdict(list)
        for word in self._lemma_of:
            by_case[_case_of(word)].append(word)
        return by_case


def guessed_lemma(word: str, groups: Sequence[KnownWords]) -> str:
    """Guess from these groups of known words, of which the widest comes first. With no evidence, the word stays."""
    folded = word.lower()
    belief: dict[EditScript, float] = defaultdict(float)
    left = 1.0  # of the belief, for the weaker evidence
    for votes in _votes(folded, groups):
        left /= sum(count for _, count in votes) + _SMOOTHING
        for script, count in votes:
            belief[script] += left * count
        left *= _SMOOTHING
        if left < _NEGLIGIBLE:
            break
    if not belief:
        return word
    known = groups[0].folded_lemmas
    script = max(belief, key=lambda own: belief[own] * (_ODDS_OF_A_KNOWN_LEMMA if own(folded) in known else 1))
    casing = CASINGS[groups[0].casing_for(_case_of(word))]
    return casing(script(word if len(word) == len(folded) else folded))


def _votes(folded: str, groups: Sequence[KnownWords]) -> Iterator[list[tuple[EditScript, int]]]:
    """Yield the counts of the scripts that fit the word, from the strongest evidence to the weakest."""
    for group in reversed(groups):
        for ending in group.endings_of(folded):
            yield [(script, count) for script, count in group.scripts_at(ending) if script.fits(folded)]


def _sample(words: list[str]) -> list[str]:
    return words[:: 1 + len(words) // _WORDS_COUNTED]


def _case_of(word: str) -> str:
    if word == word.lower():
        return "lower"
    if word == word.capitalize():
        return "capitalized"
    return "upper" if word == word.upper() else "mixed"
