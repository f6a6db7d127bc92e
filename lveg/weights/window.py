"""The window anchor gives a tagger linear features of the nearby words, and of any further columns of its input.

    log weight(tag at a word) = sum over the word's features f and the tag's parts p of weight[f, p]

A tag's parts are itself, each of its cells, each of its morphological features, and the prefix and the type of a span.
So a rare tag shares most of its weights with common ones (Müller, Schmid and Schütze 2013). A feature's weights start
at a hashed row of the table, and each row has those of eight parts.
"""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

from lveg.corpus.schemes import parts_of
from lveg.corpus.tagged import BETWEEN_CELLS, features_of, names_in, tag_columns
from lveg.errors import InputError
from lveg.forest.forests import Forests
from lveg.grammar.grammar import Grammar
from lveg.grammar.origins import Origins
from lveg.grammar.signatures import shape
from lveg.grammar.span_rules import marks_spans
from lveg.native.adam import AdamSettings
from lveg.native.compile import inline, kernel
from lveg.native.descriptions import Descriptions, hash_of
from lveg.native.lanes import LANES, add_to, load, spread, store
from lveg.native.stored import is_texts, require
from lveg.native.table import Gradient, Table
from lveg.registry import ANCHORS, ESTIMATORS, SECTIONS
from lveg.settings.fields import number, one_of
from lveg.settings.keys import member_settings
from lveg.settings.sections import Section, Settings
from lveg.weights.anchor import Anchor, EdgeWeights
from lveg.weights.hashed import mix

_FEWEST_BITS, _MOST_BITS = 10, 20  # of the number of rows
_REACH = 2  # words to either side
_NEGLIGIBLE = 1e-4  # of a gradient, which then touches no weight
_LARGEST_POWER = 40.0  # of e, in a weight of float32
_UNUSED = (0, -1)  # fills up a template

# These are a word's properties. Its value in each further column follows them.
_WORD, _SHAPE, _SUFFIX_1, _SUFFIX_2, _SUFFIX_3, _SUFFIX_4, _PREFIX_2, _PREFIX_3, _PROPERTIES = range(9)
_DESCRIPTION = struct.Struct(f"{_PROPERTIES}q")
_VALUE = struct.Struct("q")

# A template joins up to three properties, each of the word at some offset.
Template = list[tuple[int, int]]
_OF_WORDS: list[Template] = [
    [],
    *([(0, own)] for own in range(_PROPERTIES)),
    *([(offset, _WORD)] for offset in (-2, -1, 1, 2)),
    *([(offset, own)] for offset in (-1, 1) for own in (_SHAPE, _SUFFIX_1, _SUFFIX_3)),
    *([(offset, _SUFFIX_2)] for offset in (-2, 2)),
    *([(offset, _WORD), (0, own)] for offset in (-1, 1) for own in (_WORD, _SHAPE, _SUFFIX_2)),
    [(-1, _SHAPE), (0, _SHAPE), (1, _SHAPE)],
]


@SECTIONS.register("window")
@dataclass(frozen=True)
class WindowSettings(Section):
    kind: str = one_of("none", "auto")
    learning_rate: float = number(0.04, 0)
    epsilon: float = number(0.1, 1e-30)
    dropout: float = number(0.5, 0, 0.9)
    margin: float = number(1.0, 0, 10)
    floor: float = number(1e-4, 0, 0.99, adjustable=True)


class _Text(NamedTuple):
    """This is a batch's tokens, with blank ones between the sentences."""

    properties: np.ndarray  # [tokens and blanks, properties] hashed
    places: np.ndarray  # [tokens] each one's row of `properties`
    seeds: np.ndarray  # [tokens] for dropout
    dropout: float


class _Choices(NamedTuple):
    """A choice is one tag for one token. Those of a token stand together."""

    token: np.ndarray
    tag: np.ndarray


class _Plan(NamedTuple):
    """A plan says which weights make up a tag's score."""

    templates: np.ndarray  # [templates, 3, 2] the offset and the property
    first_part: np.ndarray  # [tags + 1]
    parts: np.ndarray  # the numbers of each tag's parts, end to end
    blocks: int  # of LANES parts each


@ANCHORS.register("window")
class WindowAnchor(Anchor):
    """The metadata has the names of the tags' `parts`, the number of `features` columns, and the table's `bits`."""

    can_be_extended = True
    reads_features = True
    can_guide = True

    def __init__(
        self, grammar: Grammar, settings: Settings, metadata: dict[str, Any], constants: dict[str, np.ndarray]
    ) -> None:
        super().__init__(grammar, settings, metadata, constants)
        bits = metadata["bits"]
        require(type(bits) is int and _FEWEST_BITS <= bits <= _MOST_BITS, "the size of the window's table")
        require(is_texts(metadata["parts"]) and metadata["features"] in range(1000), "the window's description")
        self._columns = len(names_in(settings.data.features))
        if self._columns != metadata["features"]:
            raise InputError(f"data.features must name {metadata['features']} columns, as it did in training")
        self._settings = settings.of(WindowSettings)
        self.adam = {"anchor": AdamSettings(self._settings.learning_rate, epsilon=self._settings.epsilon)}
        self.least_margin = self._settings.margin
        self.table = Table.zeros(np.full(2**bits, LANES))
        self._plan = _plan_of(grammar, metadata["parts"], self._columns)
        self._words = Descriptions(self._describe)
        self._values = Descriptions(lambda value: _VALUE.pack(hash_of(value)))

    @classmethod
    def check(cls, settings: Settings) -> None:
        if settings.task != "tag":
            raise InputError("model.anchor 'window' is for taggers only")

    @classmethod
    def is_wanted(cls, grammar: Grammar, settings: Settings) -> bool:
        """A lone column of parts of speech does well enough without it, and is tagged faster so."""
        data = settings.data
        if settings.of(WindowSettings).kind == "none" or not ESTIMATORS[settings.train.method].trains_anchors:
            return False
        is_morphology = len(tag_columns(data.column)) > 1 or data.has_lemmas or data.column == "feats"
        return grammar.is_linear and bool(data.features or is_morphology or marks_spans(grammar, data.spans))

    @classmethod
    def initial(
        cls, grammar: Grammar, settings: Settings, sentences: Iterable[Sequence[str]], random: np.random.Generator
    ) -> Self:
        words = sum(map(len, sentences))
        metadata = {
            "parts": _parts_by_frequency(grammar),
            "features": len(names_in(settings.data.features)),
            "bits": min(max(words.bit_length() + 1, _FEWEST_BITS), _MOST_BITS),
        }
        return cls(grammar, settings, metadata, constants={})

    def extended(
        self, origins: Origins, settings: Settings, sentences: Iterable[Sequence[str]], random: np.random.Generator
    ) -> Self:
        parts = list(dict.fromkeys([*self.metadata["parts"], *_parts_by_frequency(origins.grammar)]))
        anchor = type(self)(origins.grammar, settings, self.metadata | {"parts": parts}, constants={})
        anchor.table.assign(self.table.used)
        return anchor

    def weigh(
        self, sentences: Sequence[Sequence[str]], forests: Forests, seeds: np.ndarray | None = None
    ) -> EdgeWeights:
        of_tags = np.flatnonzero(forests.nodes["symbol"] < len(self.grammar.tags))
        sentence = forests.node_sentences()[of_tags]
        nodes = forests.nodes[of_tags]
        first_token = np.cumsum([0, *map(len, sentences)])
        choices = _Choices(token=first_token[sentence] + nodes["start"], tag=nodes["symbol"].astype(np.int64))
        text = self._text_of(sentences, seeds)
        weights = _WindowWeights(text, choices, self._plan, edges=forests.first_edge[sentence] + nodes["first"])
        weights.log_weight = np.zeros(len(forests.edges), np.float32)
        weights.log_weight[weights.edges] = self._scores(text, choices)
        return weights

    def guide(self, sentences: Sequence[Sequence[str]], weight: np.ndarray) -> np.ndarray:
        token, tag = np.divmod(np.flatnonzero(weight), weight.shape[1])
        scores = self._scores(self._text_of(sentences, None), _Choices(token=token, tag=tag))
        guided = np.zeros_like(weight)
        guided[token, tag] = weight[token, tag] * np.exp(scores.clip(-_LARGEST_POWER, _LARGEST_POWER))
        return guided

    def _scores(self, text: _Text, choices: _Choices) -> np.ndarray:
        scores = np.zeros(len(choices.tag), np.float32)
        _visit_choices(text, choices, self._plan, self.table.used, np.zeros(0, bool), scores)
        return scores

    def _text_of(self, sentences: Sequence[Sequence[str]], seeds: np.ndarray | None) -> _Text:
        lengths = np.array([len(words) for words in sentences])
        tokens = np.arange(lengths.sum())
        places = tokens + np.repeat(_REACH * np.arange(1, len(sentences) + 1), lengths)
        properties = np.full((len(tokens) + _REACH * (len(sentences) + 1), _PROPERTIES + self._columns), -1)
        properties[places, :_PROPERTIES] = self._words.rows(chain.from_iterable(sentences), _DESCRIPTION)
        for column in range(self._columns):
            values = chain.from_iterable(features_of(words)[column] for words in sentences if words)
            properties[places, _PROPERTIES + column] = self._values.rows(values, _VALUE)[:, 0]
        if seeds is None:
            return _Text(properties=properties, places=places, seeds=tokens, dropout=0.0)
        of_tokens = tokens + np.repeat(seeds - (np.cumsum(lengths) - lengths), lengths)
        return _Text(properties=properties, places=places, seeds=of_tokens, dropout=self._settings.dropout)

    def _describe(self, token: str) -> bytes:
        word = self.grammar.lexicon.spell(token)
        folded = word.lower()
        texts = (folded, shape(word), folded[-1:], folded[-2:], folded[-3:], folded[-4:], folded[:2], folded[:3])
        return _DESCRIPTION.pack(*map(hash_of, texts))


def lattice_floor(grammar: Grammar, settings: Settings) -> float:
    """Return the lexicon's floor. A window can tell when an unlikely tag is right, so with one the floor is lower."""
    floors = [settings.lexicon.floor]
    for own in member_settings(settings).values():
        if own.model.anchor == "window" or (own.model.anchor == "none" and WindowAnchor.is_wanted(grammar, own)):
            floors.append(own.of(WindowSettings).floor)
    return min(floors)


class _WindowWeights(EdgeWeights):
    def __init__(self, text: _Text, choices: _Choices, plan: _Plan, edges: np.ndarray) -> None:
        self._inputs = (text, choices, plan)
        self.edges = edges  # one for each choice

    def backward(self, by_log_weight: np.ndarray, gradients: dict[str, Gradient]) -> None:
        gradient = gradients["anchor"]
        by_choice = by_log_weight[self.edges].astype(np.float32)
        _visit_choices(*self._inputs, gradient.table.used, gradient.touched, by_choice)


def _of_a_column(own: int) -> list[Template]:
    """Return the templates of a further column: its runs of up to three values, and its values beside words."""
    runs = [range(first, first + length) for length in (1, 2, 3) for first in range(-_REACH, _REACH + 2 - length)]
    with_words = [[(0, _WORD), (offset, own)] for offset in (-1, 0, 1)]
    with_words += [[(offset, _WORD), (0, own)] for offset in (-1, 1)]
    return [[(offset, own) for offset in run] for run in runs] + with_words


def _parts_in(tag: str) -> list[str]:
    parts = [f"tag {tag}"]
    for place, cell in enumerate(tag.split(BETWEEN_CELLS)):
        parts += [f"{place} {own}" for own in cell.split("|") if own != tag]
    prefix, own_type = parts_of(tag)
    return parts + ([f"prefix {prefix}", f"type {own_type}"] if own_type else [])


def _parts_by_frequency(grammar: Grammar) -> list[str]:
    """List the tags' parts with the commonest first, so that most words need only the first rows of a feature."""
    counts: dict[str, float] = {}
    for tag, count in zip(grammar.tags, grammar.lexicon.counts.total.tolist(), strict=True):
        for part in _parts_in(tag):
            counts[part] = counts.get(part, 0) + count
    return sorted(counts, key=lambda part: -counts[part])


def _plan_of(grammar: Grammar, parts: Sequence[str], columns: int) -> _Plan:
    templates = [*_OF_WORDS, *chain.from_iterable(_of_a_column(_PROPERTIES + own) for own in range(columns))]
    number_of = {part: number for number, part in enumerate(parts)}
    by_tag = [[number_of[part] for part in _parts_in(tag)] for tag in grammar.tags]
    return _Plan(
        templates=np.array([[*template, *[_UNUSED] * (3 - len(template))] for template in templates]),
        first_part=np.cumsum([0, *map(len, by_tag)]),
        parts=np.concatenate(by_tag),
        blocks=-(-len(parts) // LANES),
    )


@inline
def _find_rows(text: _Text, templates: np.ndarray, token: int, rows: np.ndarray) -> int:
    """Write the first row of each of a word's features that is not dropped, and return how many there are."""
    place = text.places[token]
    seed = mix(text.seeds[token], 0)
    count = 0
    for template in range(len(templates)):
        if text.dropout and (mix(seed, template) >> 8) & 0xFFFF < text.dropout * 0x10000:
            continue
        feature = template
        for i in range(3):
            if templates[template, i, 1] >= 0:
                feature = mix(feature, text.properties[place + templates[template, i, 0], templates[template, i, 1]])
        rows[count] = feature >> 8
        count += 1
    return count


@inline
def _visit_block(
    block: int, rows: np.ndarray, count: int, scale: float, values: np.ndarray, touched: np.ndarray, by_part: np.ndarray
) -> None:
    """Sum the features' weights for a block of parts into `by_part`, or in the backward pass add that to each."""
    last_row = len(values) // LANES - 1
    if len(touched):
        slope = load(by_part, block * LANES) * scale
        for i in range(count):
            row = (rows[i] + block) & last_row
            add_to(values, row * LANES, slope)
            touched[row] = True
    else:
        summed = spread(values, 0)
        for i in range(count):
            summed += load(values, ((rows[i] + block) & last_row) * LANES)
        store(by_part, block * LANES, summed * scale)


@kernel
def _visit_choices(
    text: _Text, choices: _Choices, plan: _Plan, values: np.ndarray, touched: np.ndarray, by_choice: np.ndarray
) -> None:
    """Write each choice's score into `by_choice`, which starts at zero. A word's only choice needs no score.

    If `touched` is not empty, this is the backward pass: add the gradient in `by_choice` to the rows of `values`.
    """
    is_backward = len(touched) > 0
    scale = 1 / (1 - text.dropout)
    rows = np.empty(len(plan.templates), np.int64)
    by_part = np.zeros(plan.blocks * LANES, np.float32)
    needed_by = np.full(plan.blocks, -1)  # the last token that needed each block
    blocks = np.empty(plan.blocks, np.int64)  # those that the token at hand needs
    last = 0
    while last < len(by_choice):
        first = last
        token = choices.token[first]
        while last < len(by_choice) and choices.token[last] == token:
            last += 1
        if last - first == 1:
            continue
        needed = 0
        for choice in range(first, last):
            if is_backward and abs(by_choice[choice]) < _NEGLIGIBLE:
                continue
            tag = choices.tag[choice]
            for place in range(plan.first_part[tag], plan.first_part[tag + 1]):
                part = plan.parts[place]
                by_part[part] += by_choice[choice]
                if needed_by[part // LANES] != token:
                    needed_by[part // LANES] = token
                    blocks[needed] = part // LANES
                    needed += 1
        count = _find_rows(text, plan.templates, token, rows)
        for i in range(needed):
            _visit_block(blocks[i], rows, count, scale, values, touched, by_part)
        for choice in range(first, first if is_backward else last):
            tag = choices.tag[choice]
            for place in range(plan.first_part[tag], plan.first_part[tag + 1]):
                by_choice[choice] += by_part[plan.parts[place]]
        for i in range(needed):
            store(by_part, blocks[i] * LANES, 0)
