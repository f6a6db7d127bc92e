"""Hashed features of the words at a span's ends and at its split (Hall 2015, chapter 6)."""

import zlib
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from lveg.forest.forests import PASS, Forests
from lveg.grammar.grammar import Grammar
from lveg.grammar.signatures import shape
from lveg.native.compile import inline, kernel
from lveg.settings import Settings
from lveg.weights.family import Anchor, Pace, Reading
from lveg.weights.table import Gradient, Table

# What is known of a token: its longest common suffix, the lexicon's likeliest tag, its first character's class, and
# then what only its own tag sees.
_NAME, _CLASS, _MARK = range(3)
_OWN = 8
_PROPERTIES = 3 + _OWN
_MOST_FEATURES = 24


class _Text(NamedTuple):
    """A batch's tokens, with a blank one before and after each sentence."""

    properties: np.ndarray  # [tokens, _PROPERTIES] hashed
    first_word: np.ndarray  # [sentences]
    linear: bool  # a tagger's spans all end with the sentence, and are not described


def _hash(text: str) -> int:
    return zlib.crc32(text.encode(errors="surrogatepass"))


class SurfaceAnchor(Anchor):
    """Each feature is joined once with the rule and once with its parent. The table has a row for each hash bucket."""

    def __init__(self, grammar: Grammar, settings: Settings, facts: dict, constants: dict[str, np.ndarray]) -> None:
        super().__init__(grammar, settings, facts, constants)
        self.grammar, self.settings = grammar, settings.surface
        self.pace = Pace(self.settings.learning_rate, self.settings.epsilon)
        self.table = Table.zeros(np.ones(2**self.settings.bits, np.int64))
        self._common = frozenset(facts["suffixes"])
        self._describe = lru_cache(50_000)(self._properties)

    @classmethod
    def initial(
        cls, grammar: Grammar, settings: Settings, sentences: Sequence[Sequence[str]], random: np.random.Generator
    ) -> Self:
        suffixes: Counter[str] = Counter()
        for word, count in Counter(word for words in sentences for word in words).items():
            for suffix in cls._suffixes(grammar.lexicon.spell(word)):
                suffixes[suffix] += count
        return cls(
            grammar,
            settings,
            {"suffixes": sorted(key for key, n in suffixes.items() if n >= settings.surface.word_count)},
            {},
        )

    @staticmethod
    def _suffixes(word: str) -> list[str]:
        """Longest first, starting with the whole word behind a space."""
        text = f" {word.lower()}"[-24:]
        return [text[i:] for i in range(len(text))]

    def _properties(self, token: str) -> list[int]:
        word = self.grammar.lexicon.spell(token)
        name, lower = next((suffix for suffix in self._suffixes(word) if suffix in self._common), ""), word.lower()
        form = shape(word)
        own = [form, *(lower[:n] for n in (1, 2, 3)), *(lower[-n:] for n in (1, 2, 3, 4))]
        return [_hash(name), 0, _hash(form[:1]), *map(_hash, own)]

    def read(self, sentences: Sequence[Sequence[str]], forests: Forests, seeds: np.ndarray | None = None) -> Reading:
        lexicon, blank = self.grammar.lexicon, [-1] * _PROPERTIES
        properties = np.array(
            [row for words in sentences for row in (blank, *map(self._describe, words), blank)], np.int64
        )
        gold = None if seeds is None else forests.gold_tags()
        weight = lexicon.candidates(sentences, gold, leave_out=gold is not None).weight
        properties[properties[:, _CLASS] == 0, _CLASS] = (weight * lexicon.counts.total).argmax(1)
        first_word = np.cumsum([1, *(len(words) + 2 for words in sentences)])
        return _SurfaceReading(self.table, forests, _Text(properties, first_word, self.grammar.linear))


class _SurfaceReading(Reading):
    def __init__(self, table: Table, forests: Forests, text: _Text) -> None:
        self._forests, self._text = forests, text
        self.log_weight = np.zeros(len(forests.edges), np.float32)
        _visit(forests, text, table.used, np.zeros(0, bool), self.log_weight)

    def backward(self, by_log_weight: np.ndarray, gradient: Gradient) -> None:
        buckets = len(gradient.touched)
        _visit(self._forests, self._text, gradient.values[:buckets], gradient.touched, by_log_weight.astype(np.float32))


@inline
def _mix(a: int, b: int) -> int:
    mixed = (a * 0x2545F4914F6CDD1D + b) * 0x5851F42D4C957F2D
    return mixed ^ (mixed >> 29)


@inline
def _span_features(words: np.ndarray, start: int, end: int, features: np.ndarray) -> int:
    length = end - start
    for kind in (_NAME, _CLASS):
        features[4 * kind], features[4 * kind + 1] = words[start, kind], words[end - 1, kind]
        features[4 * kind + 2], features[4 * kind + 3] = words[start - 1, kind], words[end, kind]
    features[8] = length if length <= 5 else 6 if length <= 10 else 7 if length <= 20 else 8
    features[9] = _mix(words[start - 1, _CLASS], words[end, _CLASS])
    features[10] = _mix(words[start, _CLASS], words[end - 1, _CLASS])
    outline = min(length, 5)
    for i in range(min(length, 2)):
        outline = _mix(_mix(outline, words[start + i, _MARK]), words[end - 1 - i, _MARK])
    features[11] = outline
    return 12


@inline
def _word_features(words: np.ndarray, at: int, features: np.ndarray) -> int:
    for i in range(3):
        features[i], features[3 + i] = words[at - 1 + i, _NAME], words[at - 1 + i, _CLASS]
    for i in range(_OWN):
        features[6 + i] = words[at, 3 + i]
    return 6 + _OWN


@inline
def _apply(features: np.ndarray, count: int, key: int, values: np.ndarray, touched: np.ndarray, slope: float) -> float:
    """Sum the features' weights for `key`, or, if there is a `touched` to mark, add `slope` to each."""
    summed = 0.0
    if len(touched) and abs(slope) < 1e-4:
        return 0.0
    for i in range(count):
        bucket = (_mix(key * _MOST_FEATURES + i, features[i]) >> 8) & (len(values) - 1)
        if len(touched):
            values[bucket] += slope
            touched[bucket] = True
        else:
            summed += values[bucket]
    return summed


@kernel
def _visit(forests: Forests, text: _Text, values: np.ndarray, touched: np.ndarray, by_edge: np.ndarray) -> None:
    """Write each edge's log weight into `by_edge`; or, given a `touched` to mark, read its gradient there."""
    words, backward = text.properties, len(touched) > 0
    span, split = np.empty(_MOST_FEATURES, np.int64), np.empty(_MOST_FEATURES, np.int64)
    for sentence in range(len(forests.first_node) - 1):
        nodes = forests.nodes[forests.first_node[sentence] : forests.first_node[sentence + 1]]
        edges, own, origin = (
            forests.edges[forests.first_edge[sentence] :],
            by_edge[forests.first_edge[sentence] :],
            text.first_word[sentence],
        )
        for node in nodes:
            e = node.first + (edges[node.first].rule == PASS)
            word, start, symbol = edges[node.first].left < 0, origin + node.start, np.int64(node.symbol)
            if e == node.last or (text.linear and not word):
                continue
            count = (
                _word_features(words, start, span) if word else _span_features(words, start, origin + node.end, span)
            )
            of_parent = _apply(span, count, 4 * symbol, values, touched, own[e : node.last].sum())
            while e < node.last:
                rule, last = np.int64(edges[e].rule), e
                while last < node.last and edges[last].rule == rule:
                    last += 1
                of_rule = _apply(span, 0 if word else count, 4 * rule + 1, values, touched, own[e:last].sum())
                for j in range(e, last):
                    of_split = 0.0
                    if edges[j].right >= 0:
                        at = origin + nodes[edges[j].left].end
                        split[0], split[1] = words[at - 1, _NAME], words[at, _NAME]
                        split[2], split[3] = words[at - 1, _CLASS], words[at, _CLASS]
                        for key in (4 * symbol + 2, 4 * rule + 3):
                            of_split += _apply(split, 4, key, values, touched, own[j])
                    if not backward:
                        own[j] = of_parent + of_rule + of_split
                e = last
