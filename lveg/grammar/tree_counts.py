"""All that a grammar needs of a corpus is counted here, one tree at a time, so that no tree has to be kept."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from lveg.grammar.binarize import Production, Step


class TreeCounts:
    """The grammar's numbers are not known until every tree is in, so productions get provisional ones here."""

    def __init__(self) -> None:
        self.numbers: dict[Production, int] = {}  # in the order in which the productions were first seen
        self.uses: Counter[int] = Counter()  # by provisional number
        self.tokens: Counter[tuple[str, int, bool]] = Counter()  # by word, its production, and whether it is first

    def add(self, words: Sequence[str], steps: list[Step]) -> np.ndarray:
        """Count a binarized tree, and return its steps as an array [steps, 3] of provisional number, start and end."""
        numbers = self.numbers
        productions, starts, ends = zip(*steps, strict=True)
        used = [numbers.setdefault(production, len(numbers)) for production in productions]
        self.uses.update(used)
        of_words = [number for number, production in zip(used, productions, strict=True) if not production.children]
        is_first = [True] + [False] * (len(words) - 1)
        self.tokens.update(zip(words, of_words, is_first, strict=True))
        return np.array([used, starts, ends], np.int32).T

    def absorb(self, other: "TreeCounts") -> np.ndarray:
        """Add other counts to these, and return an array of the number here for each of their provisional numbers."""
        number_of = [self.numbers.setdefault(production, len(self.numbers)) for production in other.numbers]
        self.uses.update({number_of[number]: n for number, n in other.uses.items()})
        self.tokens.update({(word, number_of[number], first): n for (word, number, first), n in other.tokens.items()})
        return np.array(number_of, np.int32)
