"""What a model learned: where its words and rules lie in each symbol's space of subtypes."""

from typing import NamedTuple

import numpy as np

from lveg.grammar.lexicon import FOLDED, WORD
from lveg.models.model import Model


class Points(NamedTuple):
    """The words or rules of one symbol, commonest first."""

    names: list[str]
    counts: np.ndarray  # [points] uses in the training data
    positions: np.ndarray  # [points, dimensions]


def words_of_tags(model: Model) -> dict[str, Points]:
    """For each tag, commonest first, the words that have a rule of their own."""
    grammar = model.grammar
    keys = [key for key, _ in grammar.lexicon.rule_keys()]
    names = {len(grammar.productions) + i: key[1:] for i, key in enumerate(keys) if key[0] in (WORD, FOLDED)}
    return _by_parent(model, names)


def rules_of_phrases(model: Model) -> dict[str, Points]:
    """For each symbol above the tags, commonest first, its rules."""
    return _by_parent(model, {i: production.name for i, production in enumerate(model.grammar.productions)})


def _by_parent(model: Model, names: dict[int, str]) -> dict[str, Points]:
    """In a product, look at the member with the largest space."""
    weights = max((member.weights for member in model.members.values()), key=lambda own: own.table.offsets[-1])
    positions, rules = weights.positions(), model.grammar.rules
    numbers = np.array(list(names), np.int64)
    numbers = numbers[np.argsort(-rules.count[numbers], kind="stable")]
    found = {}
    for parent in np.unique(rules.symbols[numbers, 0]):
        own = numbers[rules.symbols[numbers, 0] == parent]
        used = positions[own][:, np.abs(positions[own]).any(0)]
        found[model.grammar.symbols[parent].name] = Points([names[rule] for rule in own], rules.count[own], used)
    return dict(sorted(found.items(), key=lambda item: -len(item[1].names)))
