"""What a parser and a tagger have in common: a grammar that builds forests, and members that weigh them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from itertools import repeat
from typing import Any, Self, TypeVar

import numpy as np

from lveg.chart.inside_outside import inside_outside
from lveg.decode.labels import Labels
from lveg.decode.scores import DECODERS, Vote
from lveg.errors import InputError
from lveg.forest.forests import Forests
from lveg.grammar.grammar import Derivation, Grammar
from lveg.models.member import Member
from lveg.settings import Settings

Item = TypeVar("Item")


class Model(ABC):
    def __init__(
        self, grammar: Grammar, members: dict[str, Member], settings: Settings, record: dict[str, Any] | None = None
    ) -> None:
        self.grammar, self.members, self.settings = grammar, members, settings
        self.record = record or {}  # what it was trained on, and how it scored
        # Training sets this, to build the forests of its dev sentences only once.
        self.remembered: dict[Any, Forests] | None = None

    def __reduce__(self) -> tuple:
        from lveg.models.store import pack, unpack

        return unpack, (pack(self),), {"remembered": None if self.remembered is None else {}}

    def with_members(self, members: dict[str, Member]) -> Self:
        model = copy(self)
        model.members = members
        return model

    @abstractmethod
    def training_forests(self, derivations: Sequence[Derivation]) -> tuple[Forests, np.ndarray]:
        """Forests with the gold edges added and marked. Also return, as [sentences, 2], how many gold constituents
        there were, and how many of them pruning would have kept by itself."""

    @abstractmethod
    def predict(self, sentences: Sequence[Sequence[str]]) -> list[Any]:
        """Each sentence's tree or tags."""

    @staticmethod
    @abstractmethod
    def work(length: int) -> float:
        """The share of a full batch that a sentence of this length takes."""

    @classmethod
    def batches(cls, items: Iterable[Item], length: Any = len) -> Iterator[list[Item]]:
        """Cut by work, so that memory does not grow with the input and a long sentence travels alone."""
        batch: list[Item] = []
        work = 0.0
        for item in items:
            batch.append(item)
            work += cls.work(length(item))
            if work >= 1:
                yield batch
                batch, work = [], 0.0
        if batch:
            yield batch

    @cached_property
    def _labels(self) -> Labels:
        return Labels.of(self.grammar)

    def _vote(
        self, members: Iterable[Member], sentences: Sequence[Sequence[str]], forests: Forests
    ) -> tuple[list[Vote], np.ndarray]:
        """Also return which sentences have a tree that every member gives some weight."""
        votes, weighed = [], np.ones(forests.size, bool)
        for member in members:
            marginals = member.marginals(sentences, forests)
            votes.append(
                Vote(marginals.posterior, member.settings.model.vote, partial(member.derivation_scores, forests))
            )
            weighed &= np.isfinite(marginals.log_z)
        return votes, weighed

    def _scores(self, forests: Forests, votes: Sequence[Vote], decoder: str) -> np.ndarray:
        return DECODERS[decoder](forests, votes, self._labels, self.settings.decode)

    def _log_probabilities(
        self,
        sentences: Sequence[Sequence[str]],
        forests: Forests,
        trees: Forests,
        origin: np.ndarray,
        owner: np.ndarray,
    ) -> np.ndarray:
        """Equation 23: log P(tree | words) for forests of one tree each, with no component pruned.

        `origin` gives each of their edges' place in `forests`, and `owner` each tree's sentence. A product's
        probability is the mean of its members', weighted by their votes: their product has no exact sum.
        """
        logs, votes = [], np.array([member.settings.model.vote for member in self.members.values()])
        for member in self.members.values():
            exact, anchored = (
                replace(member.settings.chart, component_pruning="none"),
                member.anchored(sentences, forests),
            )
            whole = inside_outside(member.form, forests, exact, anchored=anchored, outside=False)
            anchored = None if anchored is None else anchored[origin]
            part = inside_outside(member.form, trees, exact, anchored=anchored, outside=False)
            logs.append(part.log_z - np.where(np.isfinite(whole.log_z), whole.log_z, 0)[owner])
        return np.minimum(np.logaddexp.reduce(np.array(logs) + np.log(votes / votes.sum())[:, None]), 0)


def checked_words(words: Iterable[str]) -> list[str]:
    if isinstance(words, str):
        raise InputError(f"a sentence is a list of tokens, not one string: try {words[:40]!r}.split()")
    words = list(words)
    if not (all(map(isinstance, words, repeat(str))) and all(words)):
        raise InputError("every token must be a string of at least one character")
    return words
