"""Answer the batches of a lane, with the records that `--format json` would print."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from lveg.errors import InputError
from lveg.forest.query import Bracket, Query
from lveg.formats.format import Sentence
from lveg.grammar.grammar import Grammar
from lveg.models.inference.fallback import nested
from lveg.models.inference.parsing import ParsePipeline
from lveg.models.inference.restoring import full_trees
from lveg.models.inference.results import Parse
from lveg.models.inference.tagging import TagPipeline
from lveg.models.options import ParseOptions
from lveg.models.records import Output, place_of, tagged_record
from lveg.serving.requests import CorrectionRequest

Record = dict[str, Any]


@dataclass(frozen=True)
class Tagging:
    pipeline: TagPipeline
    confidence: bool

    def __call__(self, sentences: list[Sentence]) -> list[Record]:
        taggings = self.pipeline.tag_batch([sentence.words for sentence in sentences])
        column = self.pipeline.model.settings.data.column
        return [tagged_record(*own, self.confidence, column) for own in zip(sentences, taggings, strict=True)]


@dataclass(frozen=True)
class Parsing:
    pipeline: ParsePipeline
    output: Output

    def __call__(self, sentences: list[Sentence]) -> list[Record]:
        answers = self.pipeline.parse_batch([Query(sentence.words) for sentence in sentences], self.output.options)
        trees = [parse.tree for parses in answers for parse in parses]
        shown = iter(full_trees(self.pipeline.model, trees) if self.output.is_full else trees)
        pairs = zip(sentences, answers, strict=True)
        return [self.output.record(parses, list(islice(shown, len(parses))), place_of(own)) for own, parses in pairs]


@dataclass(frozen=True)
class Correcting:
    pipeline: ParsePipeline

    def __call__(self, requests: list[CorrectionRequest]) -> list[Record]:
        return list(map(self._corrected, requests))

    def _corrected(self, request: CorrectionRequest) -> Record:
        model = self.pipeline.model
        corrections = _corrections(request, model.grammar)
        query = _over_the_base(corrections, request) if request.base else corrections
        options = ParseOptions(kbest=1 if request.base else request.kbest or 1, confidence=True, constituents=True)
        [parses] = self.pipeline.parse_batch([query], options)
        if request.base:
            parses = [_only_where_touched(parses[0], query, corrections, request)]
        output = Output.of_json(options, model.settings.data, is_list=bool(request.kbest))
        return output.record(parses, [parse.tree for parse in parses], {})


def _corrections(request: CorrectionRequest, grammar: Grammar) -> Query:
    """A base may have labels that the grammar lacks, so those may be forbidden and are not checked."""
    require, forbid = (
        [Bracket(own.start, own.end, own.label) for own in kind] for kind in (request.require, request.forbid)
    )
    query = Query(words=request.words, tags=request.tags, require=require, forbid=forbid)
    known = replace(query, forbid=[own for own in forbid if own.label is None or own.label in grammar.phrase_labels])
    known.check(grammar)
    return query if request.base else known


def _over_the_base(corrections: Query, request: CorrectionRequest) -> Query:
    """Also require whatever the base has that agrees with the corrections."""
    assert request.base
    base = [Bracket(own.start, own.end, own.label) for own in request.base.constituents]
    check_analysis(len(corrections.words), request.base.tags, base)
    kept = [own for own in base if not _is_forbidden(own, corrections) and not _crosses(own, corrections.require)]
    tags = [given or old for given, old in zip(corrections.given_tags, request.base.tags, strict=True)]
    return Query(corrections.words, tags=tags, require=[*kept, *corrections.require], is_partial=True)


def _only_where_touched(parse: Parse, query: Query, corrections: Query, request: CorrectionRequest) -> Parse:
    """Drop the phrases that the parser has added anywhere but among the words whose phrases have changed."""
    assert request.base
    base = [Bracket(own.start, own.end, own.label) for own in request.base.constituents]
    touched = [*corrections.require, *(own for own in base if own not in query.require)] if request.fill else []

    def stays(bracket: Bracket) -> bool:
        if bracket in query.require or Bracket(bracket.start, bracket.end) in query.require:
            return True
        is_touched = any(own.start <= bracket.start and bracket.end <= own.end for own in touched)
        return is_touched and not _is_forbidden(bracket, corrections)

    constituents = [own for own in parse.constituents if stays(Bracket(own.start, own.end, own.label))]
    tree = nested(query, parse.tree.tags(), [own[:3] for own in constituents], parse.tree.label)
    return Parse(tree=tree, constituents=[own._replace(posterior=1.0) for own in constituents])


def check_analysis(words: int, tags: Sequence[str], brackets: Sequence[Bracket]) -> None:
    if len(tags) != words:
        raise InputError(f"{words} words came with {len(tags)} tags")
    if len(brackets) > 4 * words + 10:
        raise InputError(f"{words} words cannot have {len(brackets)} phrases")
    ends = [words]  # of the phrases that are open
    for start, end, _ in sorted(brackets, key=lambda own: (own.start, -own.end)):
        while len(ends) > 1 and ends[-1] <= start:
            ends.pop()
        if not start < end <= ends[-1]:
            raise InputError(f"the phrase ({start}, {end}) crosses another, or does not lie within the {words} words")
        ends.append(end)


def _is_forbidden(bracket: Bracket, query: Query) -> bool:
    return bracket in query.forbid or Bracket(bracket.start, bracket.end) in query.forbid


def _crosses(bracket: Bracket, others: Sequence[Bracket]) -> bool:
    start, end, _ = bracket
    return any(start < own.start < end < own.end or own.start < start < own.end < end for own in others)
