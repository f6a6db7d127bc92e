"""Hashed features of the words at a span's ends and at its split (Hall 2015, chapter 6)."""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from lveg.forest.forests import PASS, Forests
from lveg.grammar.grammar import Grammar
from lveg.grammar.signatures import shape
from lveg.native.adam import AdamSettings
from lveg.native.compile import inline, kernel
from lveg.native.table import Gradient, Table
from lveg.registry import ANCHORS, SECTIONS
from lveg.settings.fields import number
from lveg.settings.sections import Section, Settings
from lveg.weights.anchor import Anchor, EdgeWeights

# What is known of a token: its longest common suffix, the lexicon's likeliest tag and its first character's class.
# Its shape and affixes follow, which only its own tag sees.
_SUFFIX, _TAG, _INITIAL, _SPELLING = range(4)
_SPELLING_PROPERTIES = 8
_PROPERTIES = _SPELLING + _SPELLING_PROPERTIES
_MOST_FEATURES = 24
# What a feature is joined with.
_SPAN_AND_PARENT, _SPAN_AND_RULE, _SPLIT_AND_PARENT, _SPLIT_AND_RULE = range(4)


@SECTIONS.register("surface")
@dataclass(frozen=True)
class SurfaceSettings(Section):
    bits: int = number(22, 8, 28)
    word_count: int = number(20, 1)
    learning_rate: float = number(0.02, 0)
    epsilon: float = number(0.1, 1e-30)


class _Text(NamedTuple):
    """A batch's tokens, with a blank one before and after each sentence."""

    properties: np.ndarray  # [tokens, _PROPERTIES] hashed
    first_word: np.ndarray  # [sentences]
    is_linear: bool  # a tagger's spans all end with the sentence, and are not described


@ANCHORS.register("surface")
class SurfaceAnchor(Anchor):
    """Each feature is joined once with the rule and once with its parent. The table has a row for each hash bucket."""

    def __init__(
        self, grammar: Grammar, settings: Settings, metadata: dict[str, Any], constants: dict[str, np.ndarray]
    ) -> None:
        super().__init__(grammar, settings, metadata, constants)
        surface = settings.of(SurfaceSettings)
        self.adam = {"anchor": AdamSettings(learning_rate=surface.learning_rate, epsilon=surface.epsilon)}
        self.table = Table.zeros(np.ones(2**surface.bits, np.int64))
        self._common_suffixes = frozenset(metadata["suffixes"])
        self._cached_properties = lru_cache(50_000)(self._properties)

    @classmethod
    def initial(
        cls, grammar: Grammar, settings: Settings, sentences: Sequence[Sequence[str]], random: np.random.Generator
    ) -> Self:
        suffixes: Counter[str] = Counter()
        for word, count in Counter(word for words in sentences for word in words).items():
            for suffix in _suffixes(grammar.lexicon.spell(word)):
                suffixes[suffix] += count
        least = settings.of(SurfaceSettings).word_count
        common = sorted(suffix for suffix, count in suffixes.items() if count >= least)
        return cls(grammar, settings, metadata={"suffixes": common}, constants={})

    def weigh(
        self, sentences: Sequence[Sequence[str]], forests: Forests, seeds: np.ndarray | None = None
    ) -> EdgeWeights:
        blank = [-1] * _PROPERTIES
        rows = []
        for words in sentences:
            rows += [blank, *map(self._cached_properties, words), blank]
        properties = np.array(rows, np.int64)

        lexicon = self.grammar.lexicon
        gold_tags = None if seeds is None else forests.gold_tags()
        candidates = lexicon.candidates(sentences, gold_tags, leave_out=gold_tags is not None)
        is_word = properties[:, _TAG] == 0
        properties[is_word, _TAG] = lexicon.tag_probabilities(candidates).argmax(1)

        first_word = np.cumsum([1, *(len(words) + 2 for words in sentences)])
        text = _Text(properties=properties, first_word=first_word, is_linear=self.grammar.is_linear)
        return _SurfaceWeights(self.table, forests, text)

    def _properties(self, token: str) -> list[int]:
        """The tag is left at 0."""
        word = self.grammar.lexicon.spell(token)
        common_suffix = next((suffix for suffix in _suffixes(word) if suffix in self._common_suffixes), "")
        word_shape = shape(word)
        folded = word.lower()
        prefixes = [folded[:length] for length in (1, 2, 3)]
        suffixes = [folded[-length:] for length in (1, 2, 3, 4)]
        return [_hash(common_suffix), 0, _hash(word_shape[:1]), *map(_hash, [word_shape, *prefixes, *suffixes])]


class _SurfaceWeights(EdgeWeights):
    def __init__(self, table: Table, forests: Forests, text: _Text) -> None:
        self._forests = forests
        self._text = text
        self.log_weight = np.zeros(len(forests.edges), np.float32)
        _visit_edges(forests, text, table.used, np.zeros(0, bool), self.log_weight)

    def backward(self, by_log_weight: np.ndarray, gradients: dict[str, Gradient]) -> None:
        gradient = gradients["anchor"]
        by_edge = by_log_weight.astype(np.float32)
        _visit_edges(self._forests, self._text, gradient.table.used, gradient.touched, by_edge)


def _suffixes(word: str) -> list[str]:
    """Longest first, starting with the whole word behind a space."""
    text = f" {word.lower()}"[-24:]
    return [text[i:] for i in range(len(text))]


def _hash(text: str) -> int:
    return zlib.crc32(text.encode(errors="surrogatepass"))


@inline
def _mix(one: int, other: int) -> int:
    mixed = (one * 0x2545F4914F6CDD1D + other) * 0x5851F42D4C957F2D
    return mixed ^ (mixed >> 29)


@inline
def _length_class(length: int) -> int:
    if length <= 5:
        return length
    if length <= 10:
        return 6
    return 7 if length <= 20 else 8


@inline
def _span_features(words: np.ndarray, start: int, end: int, features: np.ndarray) -> int:
    """Write the features, and return how many there are."""
    length = end - start
    for kind in (_SUFFIX, _TAG):
        features[4 * kind] = words[start, kind]
        features[4 * kind + 1] = words[end - 1, kind]
        features[4 * kind + 2] = words[start - 1, kind]
        features[4 * kind + 3] = words[end, kind]
    features[8] = _length_class(length)
    features[9] = _mix(words[start - 1, _TAG], words[end, _TAG])
    features[10] = _mix(words[start, _TAG], words[end - 1, _TAG])
    span_shape = min(length, 5)
    for i in range(min(length, 2)):
        span_shape = _mix(span_shape, words[start + i, _INITIAL])
        span_shape = _mix(span_shape, words[end - 1 - i, _INITIAL])
    features[11] = span_shape
    return 12


@inline
def _word_features(words: np.ndarray, at: int, features: np.ndarray) -> int:
    for i in range(3):
        features[i] = words[at - 1 + i, _SUFFIX]
        features[3 + i] = words[at - 1 + i, _TAG]
    for i in range(_SPELLING_PROPERTIES):
        features[6 + i] = words[at, _SPELLING + i]
    return 6 + _SPELLING_PROPERTIES


@inline
def _split_features(words: np.ndarray, at: int, features: np.ndarray) -> int:
    features[0] = words[at - 1, _SUFFIX]
    features[1] = words[at, _SUFFIX]
    features[2] = words[at - 1, _TAG]
    features[3] = words[at, _TAG]
    return 4


@inline
def _visit_features(
    features: np.ndarray, count: int, key: int, values: np.ndarray, touched: np.ndarray, slope: float
) -> float:
    """Sum the features' weights for `key`, or, if there is a `touched` to mark, add `slope` to each."""
    backward = len(touched) > 0
    if backward and abs(slope) < 1e-4:
        return 0.0
    summed = 0.0
    for i in range(count):
        bucket = (_mix(key * _MOST_FEATURES + i, features[i]) >> 8) & (len(values) - 1)
        if backward:
            values[bucket] += slope
            touched[bucket] = True
        else:
            summed += values[bucket]
    return summed


@kernel
def _visit_edges(forests: Forests, text: _Text, values: np.ndarray, touched: np.ndarray, by_edge: np.ndarray) -> None:
    """Write each edge's log weight into `by_edge`; or, given a `touched` to mark, read its gradient there."""
    words = text.properties
    span = np.empty(_MOST_FEATURES, np.int64)
    split = np.empty(_MOST_FEATURES, np.int64)
    for sentence in range(len(forests.first_node) - 1):
        nodes = forests.nodes[forests.first_node[sentence] : forests.first_node[sentence + 1]]
        edges = forests.edges[forests.first_edge[sentence] :]
        own = by_edge[forests.first_edge[sentence] :]
        origin = text.first_word[sentence]
        for node in nodes:
            e = node.first + (edges[node.first].rule == PASS)
            is_word = edges[node.first].left < 0
            if e == node.last or (text.is_linear and not is_word):
                continue
            if is_word:
                count = _word_features(words, origin + node.start, span)
            else:
                count = _span_features(words, origin + node.start, origin + node.end, span)
            parent_key = 4 * np.int64(node.symbol)
            slope = own[e : node.last].sum()
            of_parent = _visit_features(span, count, parent_key + _SPAN_AND_PARENT, values, touched, slope)
            while e < node.last:
                run_end = e
                while run_end < node.last and edges[run_end].rule == edges[e].rule:
                    run_end += 1
                rule_key = 4 * np.int64(edges[e].rule)
                of_rule = 0.0
                if not is_word:
                    slope = own[e:run_end].sum()
                    of_rule = _visit_features(span, count, rule_key + _SPAN_AND_RULE, values, touched, slope)
                for j in range(e, run_end):
                    of_split = 0.0
                    if edges[j].right >= 0:
                        split_count = _split_features(words, origin + nodes[edges[j].left].end, split)
                        for key in (parent_key + _SPLIT_AND_PARENT, rule_key + _SPLIT_AND_RULE):
                            of_split += _visit_features(split, split_count, key, values, touched, own[j])
                    if not len(touched):
                        own[j] = of_parent + of_rule + of_split
                e = run_end
