"""Training items are counted as they pass. Workers can each count a part of them, and the parts then add up."""

from collections import Counter
from collections.abc import Iterable, Iterator
from random import Random
from typing import Any, NamedTuple

import numpy as np

from lveg.corpus.styles import drawn_styles
from lveg.corpus.tagged import features_of, with_features
from lveg.grammar.grammar import Derivation
from lveg.grammar.tree_counts import TreeCounts
from lveg.training.tasks import Task


class Tally:
    def __init__(self) -> None:
        self.trees = TreeCounts()
        self.lemmas: Counter[tuple[str, str, str]] = Counter()  # by word, tag and lemma, if a tagger predicts those

    def count(self, task: Task, items: Iterable[Any], random: Random) -> Iterator[Derivation]:
        """Restyle and count the items, and yield them in the provisional numbers of `trees`.

        The words are counted in the case that they were written in.
        """
        for item, style in zip(items, drawn_styles(task.data.restyle, random), strict=False):
            words = task.words(item)
            if style.drops_last(words):
                item = task.without_last_word(item)
                words = task.words(item)
            self.lemmas.update(task.lemmas(item))
            styled = with_features(style.recased(words), features_of(words))
            yield Derivation(words=styled, steps=self.trees.add(words, task.steps(item)))

    def absorb(self, part: "CountedPart") -> Iterator[Derivation]:
        """Add the counts of a part, and yield its items in the provisional numbers of `trees`."""
        self.lemmas.update(part.tally.lemmas)
        number_of = self.trees.absorb(part.tally.trees)
        steps = np.column_stack([number_of[part.steps[:, 0]], part.steps[:, 1:]])
        return map(Derivation, part.sentences, np.split(steps, part.ends[:-1]))


class CountedPart(NamedTuple):
    """These items were counted apart from all others. Their steps are in one array, which is quick to send."""

    tally: Tally
    sentences: list[Any]
    steps: np.ndarray  # [steps, 3] as in a `Derivation`, with the sentences end to end
    ends: np.ndarray  # [sentences] of their steps

    @classmethod
    def of(cls, task: Task, items: Iterable[Any], random: Random) -> "CountedPart":
        tally = Tally()
        derivations = list(tally.count(task, items, random))
        steps = np.concatenate([np.zeros((0, 3), np.int32), *(own.steps for own in derivations)])
        ends = np.cumsum([len(own.steps) for own in derivations], dtype=int)
        return cls(tally=tally, sentences=[own.words for own in derivations], steps=steps, ends=ends)
