"""The anchors with hashed features share this code. Their table has a row for each hash bucket."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lveg.errors import InputError
from lveg.forest.subforests import Subforests
from lveg.grammar.grammar import Grammar
from lveg.native.adam import AdamSettings
from lveg.native.compile import inline, kernel
from lveg.native.table import Gradient, Table
from lveg.registry import SECTIONS
from lveg.settings.fields import number
from lveg.settings.sections import Section, Settings
from lveg.weights.anchor import Anchor, EdgeWeights

MOST_FEATURES = 24
NO_EVENT = -1
_RECENT_EVENTS = 2**15


@SECTIONS.register("surface")
@dataclass(frozen=True)
class SurfaceSettings(Section):
    bits: int = number(22, 8, 28)
    word_count: int = number(20, 1)
    ngrams: int = number(0, 0, 5)
    learning_rate: float = number(0.02, 0)
    epsilon: float = number(0.1, 1e-30)


class HashedAnchor(Anchor):
    def __init__(
        self, grammar: Grammar, settings: Settings, metadata: dict[str, Any], constants: dict[str, np.ndarray]
    ) -> None:
        super().__init__(grammar, settings, metadata, constants)
        surface = settings.of(SurfaceSettings)
        self.adam = {"anchor": AdamSettings(learning_rate=surface.learning_rate, epsilon=surface.epsilon)}
        self.table = Table.zeros(np.ones(2**surface.bits, np.int64))


class RefiningAnchor(HashedAnchor):
    refines = True
    words_at_once = 2000

    @classmethod
    def check(cls, settings: Settings) -> None:
        if settings.task != "parse":
            raise InputError(f"model.anchor {settings.model.anchor!r} is for parsers only")


class Events(NamedTuple):
    """An event is something that has features, such as one word depending on another.

    Many edges of a refined forest have the same event, so its features are summed once for them all.
    """

    codes: np.ndarray  # [events]
    of_edge: np.ndarray  # [edges, places] the events of each edge, or NO_EVENT

    @classmethod
    def of(cls, codes: np.ndarray) -> "Events":
        """List the events in `codes`, which is [edges, places] and names each event by a number from 0.

        Only recent events are remembered, so one that has not occurred for a while may be listed again.
        """
        events = cls(codes=np.empty(codes.size, np.int64), of_edge=np.empty(codes.shape, np.int32))
        count = _list_events(codes.ravel(), events.codes, events.of_edge.ravel())
        return events._replace(codes=events.codes[:count])


class EventWeights(EdgeWeights):
    """An edge's log weight is the sum over its events.

    An event's log weight is the sum of the weights of each of its features joined with each of its keys.
    """

    def __init__(
        self,
        table: Table,
        refined: Subforests,
        events: Events,
        keys: Sequence[np.ndarray],
        features: Sequence[np.ndarray],
    ) -> None:
        self.refined = refined
        self._events = events
        self._keys = np.stack(keys, 1, dtype=np.int64)
        self._features = np.stack(features, 1, dtype=np.int64)
        by_event = np.zeros(len(events.codes) + 1, np.float32)  # the last stands for no event
        visit_events(self._keys, self._features, table.used, np.zeros(0, bool), by_event)
        self.log_weight = np.sum([by_event[place] for place in events.of_edge.T], 0)

    def backward(self, by_log_weight: np.ndarray, gradients: dict[str, Gradient]) -> None:
        gradient = gradients["anchor"]
        by_event = np.zeros(len(self._events.codes), np.float32)
        for place in self._events.of_edge.T:
            by_event += np.bincount(place + 1, by_log_weight, len(by_event) + 1)[1:]
        visit_events(self._keys, self._features, gradient.table.used, gradient.touched, by_event)


@inline
def mix(one: int, other: int) -> int:
    """Combine two hashes into one. The products are unsigned, because LLVM assumes that signed ones never overflow."""
    summed = np.uint64(one) * np.uint64(0x2545F4914F6CDD1D) + np.uint64(other)
    mixed: Any = np.int64(summed * np.uint64(0x5851F42D4C957F2D))
    return mixed ^ (mixed >> 29)


@kernel
def joined(ones: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Combine two arrays of hashes with `mix`, element by element."""
    both = np.empty(len(ones), np.int64)
    for i in range(len(ones)):
        both[i] = mix(ones[i], others[i])
    return both


@inline
def visit_features(
    features: np.ndarray, count: int, key: int, values: np.ndarray, touched: np.ndarray, slope: float
) -> float:
    """Return the sum of the features' weights for `key`.

    If `touched` is not empty, this is the backward pass: add `slope` to each feature's bucket, and mark it.
    """
    backward = len(touched) > 0
    if backward and abs(slope) < 1e-4:
        return 0.0
    summed = 0.0
    for i in range(count):
        bucket = (mix(key * MOST_FEATURES + i, features[i]) >> 8) & (len(values) - 1)
        if backward:
            values[bucket] += slope
            touched[bucket] = True
        else:
            summed += values[bucket]
    return summed


@kernel
def visit_events(
    keys: np.ndarray, features: np.ndarray, values: np.ndarray, touched: np.ndarray, by_event: np.ndarray
) -> None:
    """Write each event's log weight into `by_event`.

    If `touched` is not empty, this is the backward pass: add the gradient in `by_event` to the buckets in `values`.
    """
    for event in range(len(keys)):
        summed = 0.0
        for i in range(keys.shape[1]):
            key = keys[event, i] * keys.shape[1] + i
            summed += visit_features(features[event], features.shape[1], key, values, touched, by_event[event])
        if not len(touched):
            by_event[event] = summed


@kernel
def _list_events(codes: np.ndarray, listed: np.ndarray, event_of: np.ndarray) -> int:
    recent = np.full(_RECENT_EVENTS, -1, np.int32)
    count = 0
    for i in range(len(codes)):
        if codes[i] == NO_EVENT:
            event_of[i] = NO_EVENT
            continue
        slot = (mix(codes[i], 0) >> 8) & (_RECENT_EVENTS - 1)
        if recent[slot] < 0 or listed[recent[slot]] != codes[i]:
            recent[slot] = count
            listed[count] = codes[i]
            count += 1
        event_of[i] = recent[slot]
    return count
