"""The service answers requests with one model. It chooses each one's lane, and refuses those it has no room for."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lveg.checking.doubts import Checker, ranked
from lveg.corpus.tagged import names_in, with_features
from lveg.errors import InputError
from lveg.formats.format import ReadOptions, Sentence
from lveg.formats.streaming import sentences_in
from lveg.grammar.heads import HeadRules
from lveg.limits import MAX_SERVED_WORDS
from lveg.models.inference.parsing import ParsePipeline
from lveg.models.inference.tagging import TagPipeline
from lveg.models.model import Model
from lveg.models.options import ParseOptions
from lveg.models.records import Output
from lveg.serving.answers import Correcting, Parsing, Record, Tagging
from lveg.serving.lanes import Answerer, Lane
from lveg.serving.requests import (
    Bracket,
    CorrectionRequest,
    MendRequest,
    ParseRequest,
    SentencesRequest,
    TagRequest,
    TreebankRequest,
)
from lveg.serving.treebanks import Treebank

_PLACE = "<request>"  # stands for the file in a record
_LONGEST_QUICK = {"parse": 70, "tag": 1000}  # words of a sentence
_LONGEST_SPLIT_AT_ONCE = 2000  # characters
_MOST_DOUBTS = 1000


class TooLargeError(InputError):
    """The request is past a limit, and would be so at any time."""


class BusyError(Exception):
    """The request could be answered if fewer were waiting."""


class Service:
    def __init__(self, model: Model, options: ReadOptions) -> None:
        self.model = model
        self._options = options
        self._pipeline: Any = ParsePipeline(model) if model.settings.task == "parse" else TagPipeline(model)
        self._head_rules = HeadRules()
        self._quick = Lane()
        self._slow = Lane()  # for long sentences, lists of trees and whole treebanks
        self._words_waiting = 0

    def close(self) -> None:
        self._quick.close()
        self._slow.close()

    def description(self) -> Record:
        grammar = self.model.grammar
        return {"task": self.model.settings.task, "tags": grammar.tags, "labels": sorted(grammar.phrase_labels)}

    async def tag(self, request: TagRequest) -> Record:
        self._require("tag")
        sentences = await self._sentences_of(request)
        if request.features:
            pairs = zip(sentences, request.features, strict=True)
            sentences = [replace(own, words=with_features(own.words, features)) for own, features in pairs]
        self._pipeline.check_features([sentence.words for sentence in sentences])  # before others share their batch
        return await self._answered(sentences, Tagging(self._pipeline, request.confidence), trees_each=1)

    async def parse(self, request: ParseRequest) -> Record:
        self._require("parse")
        options = ParseOptions(
            kbest=request.kbest or 1,
            by=request.by,
            marginals=request.marginals,
            confidence=request.confidence,
            constituents=True,
        )
        output = Output.of_json(options, self.model.settings.data, is_list=bool(request.kbest))
        output = output._replace(is_full=request.full, head_rules=self._head_rules if request.heads else None)
        trees_each = options.kbest + (request.by != "decoder")
        return await self._answered(await self._sentences_of(request), Parsing(self._pipeline, output), trees_each)

    async def correct(self, request: CorrectionRequest) -> Record:
        self._require("parse")
        limit = self.model.settings.forest.max_length
        if len(request.words) > limit or len(request.require) + len(request.forbid) > 4 * limit:
            raise TooLargeError(f"a sentence to correct has at most {limit} words, and {4 * limit} corrections")
        [record] = await self._in_lane(self._slow, Correcting(self._pipeline), [request], [len(request.words)])
        return record

    async def check(self, request: TreebankRequest) -> Record:
        """Return the likeliest doubts, and the trees that those are about."""
        self._require("parse")
        treebank = await asyncio.to_thread(Treebank, request.file, self._options)
        numbered = [(number, entry) for number, entry in enumerate(treebank.entries, 1) if entry.tree]
        trees = {number: entry.tree for number, entry in numbered if entry.tree}
        sizes = [len(tree.words()) for tree in trees.values()]
        found = await self._in_lane(self._slow, Checker(self._pipeline), numbered, sizes)
        doubts = ranked(doubt for own in found for doubt in own)
        shown = {}
        for doubt in doubts[:_MOST_DOUBTS]:
            tree = trees[doubt.sentence]
            phrases = [{"label": label, "start": start, "end": end} for label, start, end in tree.spans()[1:]]
            shown[doubt.sentence] = {"words": tree.words(), "tags": tree.tags(), "constituents": phrases}
        records = [doubt.record() for doubt in doubts[:_MOST_DOUBTS]]
        return {"sentences": len(trees), "doubt_count": len(doubts), "doubts": records, "trees": shown}

    async def mend(self, request: MendRequest) -> bytes:
        return await asyncio.to_thread(lambda: Treebank(request.file, self._options).mended(request.trees))

    async def warm_up(self) -> None:
        """Load or compile every kernel that a request can need."""
        words = list(self.model.grammar.lexicon.words)[:3]
        text = " ".join(words)
        if self.model.settings.task == "tag":
            self._split(text)
            features = [words for _ in names_in(self.model.settings.data.features)]
            await self.tag(TagRequest(tokens=[words], features=[features], confidence=True))
            return
        await self.parse(ParseRequest(text=text, kbest=2, confidence=True, marginals=True, full=True))
        await self.parse(ParseRequest(tokens=[words], kbest=2, by="probability"))
        await self.correct(CorrectionRequest(words=words, require=[Bracket(start=0, end=1)]))

    def _require(self, task: str) -> None:
        if self.model.settings.task != task:
            kind = "tagger" if task == "parse" else "parser"
            raise InputError(f"this model is a {kind}: use /{self.model.settings.task}")

    async def _sentences_of(self, request: SentencesRequest) -> list[Sentence]:
        if request.text is None:
            numbered = enumerate(request.tokens or (), 1)
            return [Sentence(words=words, file=_PLACE, line=number) for number, words in numbered]
        if len(request.text) <= _LONGEST_SPLIT_AT_ONCE:
            return self._split(request.text)
        return await asyncio.to_thread(self._split, request.text)

    async def _answered(self, sentences: list[Sentence], answerer: Answerer, trees_each: int) -> Record:
        lengths = [len(sentence.words) for sentence in sentences]
        is_quick = trees_each == 1 and max(lengths, default=0) <= _LONGEST_QUICK[self.model.settings.task]
        sizes = [trees_each * length for length in lengths]
        return {"sentences": await self._in_lane(self._quick if is_quick else self._slow, answerer, sentences, sizes)}

    def _split(self, text: str) -> list[Sentence]:
        return sentences_in(text, self._options.tokenizer, _PLACE)

    async def _in_lane(self, lane: Lane, answerer: Answerer, items: Sequence[Any], sizes: list[int]) -> list[Any]:
        words = sum(sizes)
        if words > MAX_SERVED_WORDS:
            raise TooLargeError(f"the answers would have more than the limit of {MAX_SERVED_WORDS:,} words")
        if self._words_waiting + words > MAX_SERVED_WORDS:
            raise BusyError
        self._words_waiting += words
        try:
            return await lane.answer(answerer, items, sizes)
        finally:
            self._words_waiting -= words
