"""A doubt is a part of a treebank's tree that the parser would have otherwise.

Most such parts are the parser's own mistakes. An annotator's slip differs from those in three ways: the parser finds it
far less likely, it changes few phrases, and it uses a rule that the grammar has seldom seen. So doubts are ranked by

    score = surprise - _SIZE_COST * log(phrases that differ) - _HABIT_COST * log(count of the rarest rule + 1/2)

where the surprise is -log P of the least likely thing that the tree has, or that it lacks.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from lveg.checking.differences import Difference, differences
from lveg.corpus.tree import Tree
from lveg.forest.builder import Widening
from lveg.forest.query import Query
from lveg.formats.format import Sentence, TreeEntry
from lveg.grammar.binarize import Production, Step, binarize
from lveg.models.inference.marginals import SpanMarginals
from lveg.models.inference.parsing import ParsePipeline
from lveg.models.inference.tagging import TagPipeline
from lveg.models.options import ParseOptions

_SIZE_COST = 4.0
_HABIT_COST = 0.9
_LARGEST_SURPRISE = 20.0
_TAG_SURPRISE = 0.75  # against a phrase's, since a parser is often too sure of an unknown word's tag
_ROUNDING = 1e-7  # of a posterior near 1
_WIDE = Widening(scale=1e-3)  # for a tree that the grammar cannot build, and so cannot add to its forest


class Doubt(NamedTuple):
    file: str
    line: int  # where its tree begins
    sentence: int  # that tree's number, from 1
    words: Sequence[str]
    difference: Difference
    confidence: float  # the model's probability for what it would have instead
    score: float

    def record(self) -> dict[str, Any]:
        start, end = self.difference.extent
        kind = "tag" if self.difference.is_of_a_tag else "phrase"
        has, instead = (
            [{"kind": kind, "label": label, "start": start, "end": end} for label, start, end in spans]
            for spans in self.difference[:2]
        )
        place = {"file": self.file, "line": self.line, "sentence": self.sentence, "start": start, "end": end}
        numbers = {"confidence": round(self.confidence, 6), "score": round(self.score, 3)}
        return place | {"has": has, "instead": instead} | numbers | {"words": list(self.words)}


def ranked(doubts: Iterable[Doubt]) -> list[Doubt]:
    return sorted(doubts, key=lambda doubt: (-doubt.score, doubt.sentence, doubt.difference.extent))


@dataclass(frozen=True)
class Checker:
    pipeline: ParsePipeline

    def __call__(self, numbered: list[tuple[int, TreeEntry]]) -> list[list[Doubt]]:
        """Return the doubts about each of a batch of trees. There are none about one that gets a fallback."""
        trees = [entry.tree for _, entry in numbered if entry.tree]
        parses = self.pipeline.parse_batch([Query(tree.words()) for tree in trees], ParseOptions())
        found = []
        for (number, entry), tree, [parse] in zip(numbered, trees, parses, strict=True):
            parts = [] if parse.fallback else differences(tree, parse.tree)
            found.append(self._doubts(number, entry, tree, parts) if parts else [])
        return found

    def _doubts(self, number: int, entry: TreeEntry, tree: Tree, parts: list[Difference]) -> list[Doubt]:
        words = tree.words()
        steps = binarize(tree)
        marginals = self._marginals(words, steps)
        doubts = []
        for part in parts:
            posteriors = marginals.tags if part.is_of_a_tag else marginals.phrases
            has, instead = ([posteriors.get(span, 0.0) for span in spans] for spans in part[:2])
            surprise = surprise_of(min([*has, *(1 + _ROUNDING - own for own in instead)]))
            score = _TAG_SURPRISE * surprise if part.is_of_a_tag else surprise
            score -= _SIZE_COST * math.log(len(has) + len(instead))
            score -= _HABIT_COST * math.log(self._count_of_rarest_rule(steps, part) + 0.5)
            confidence = min(instead) if instead else 1 - max(has)
            doubts.append(Doubt(entry.file, entry.line, number, words, part, confidence, score))
        return doubts

    def _marginals(self, words: list[str], steps: list[Step]) -> SpanMarginals:
        builder = self.pipeline.builder
        gold = self.pipeline.model.grammar.number(words, steps)
        built = builder.forests([Query(words)], gold=[gold]) if gold else builder.forests([Query(words)], _WIDE)
        [marginals] = self.pipeline.marginals([words], built)
        return marginals

    def _count_of_rarest_rule(self, steps: list[Step], part: Difference) -> float:
        """The rules that count are those that build the doubted phrases, and the lowest two that span them all."""
        start, end = part.extent
        rules = [step for step in steps if step.production.children]
        around = [step for step in rules if step.start <= start and end <= step.end]
        within = [step for step in rules if any(step[1:] == span[1:] for span in part.has)]
        return min(self._counts.get(step.production, 0.0) for step in [*around[:2], *within])

    @cached_property
    def _counts(self) -> dict[Production, float]:
        grammar = self.pipeline.model.grammar
        return dict(zip(grammar.productions, grammar.counts.tolist(), strict=True))


@dataclass(frozen=True)
class TagChecker:
    """A tagger's doubts are ranked by how sure it is of its own tag."""

    pipeline: TagPipeline

    def __call__(self, numbered: list[tuple[int, Sentence]]) -> list[list[Doubt]]:
        taggings = self.pipeline.tag_batch([sentence.words for _, sentence in numbered])
        found = []
        for (number, sentence), tagging in zip(numbered, taggings, strict=True):
            doubts = []
            for word, (tag, guess, posterior) in enumerate(zip(sentence.tags or (), *tagging[:2], strict=True)):
                if tag != guess:
                    part = Difference([(tag, word, word + 1)], [(guess, word, word + 1)], is_of_a_tag=True)
                    score = surprise_of(1 + _ROUNDING - posterior)
                    doubts.append(Doubt(sentence.file, sentence.line, number, sentence.words, part, posterior, score))
            found.append(doubts)
        return found


def surprise_of(probability: float) -> float:
    return -math.log(max(probability, math.exp(-_LARGEST_SURPRISE)))
