"""The second pass inserts subtrees of empty elements into the gaps between a phrase's children, and at its ends.

It visits the gaps in the order in which they are written. At each, it inserts one subtree after another until it
chooses to stop, and each decision sees the subtrees before it.
"""

import numpy as np

from lveg.native.compile import inline, kernel
from lveg.stages.annotator.inventory import ON_THE_LEFT, ON_THE_RIGHT, Choices, was_seen
from lveg.stages.annotator.network import NO_GOLD, Network, add_feature, add_features, decide
from lveg.stages.annotator.nodes import (
    AFTER,
    BEFORE,
    CATEGORY,
    COLUMNS,
    END,
    ENDING_2,
    FIRST_CHILD,
    HAS_LETTERS,
    KEY,
    LABEL,
    LAST_CHILD,
    LEFT_HEAD,
    LOW_HEAD,
    PARENT,
    RIGHT_HEAD,
    ROOT,
    START,
    of_head,
    word_at,
)
from lveg.weights.hashed import mix

# An inserted subtree gets a row as a node does. It has no spelling, so it keeps its template's number in that place.
TEMPLATE = KEY
# These are the columns of the gold insertions.
GOLD_PARENT, GOLD_POSITION, GOLD_CHOICE = range(3)

_MOST_IN_A_GAP = 4
_OWN, _EARLIER, _LATER, _ABOVE, _INSERTED_ABOVE, _BESIDE, _BELOW = range(-7, 0)  # the roles of features
_REACH = 6  # of a bag of children or of ancestors


@kernel
def fill_gaps(nodes: np.ndarray, roots: np.ndarray, choices: Choices, network: Network, gold: np.ndarray) -> np.ndarray:
    """Return the rows [insertions, COLUMNS] of the subtrees that these trees get, in order.

    In training they are the `gold` ones, which must be in that order too.
    """
    inserted = np.zeros((16 + len(gold), COLUMNS), np.int64)
    count = 0
    last_in = np.zeros(len(nodes), np.int64)  # by phrase, a hash of the subtrees that it has got so far
    for root in roots:
        latest = 0  # the label of the tree's last subtree so far
        phrase = root
        left = 0
        while phrase:
            right = nodes[left, AFTER] if left else nodes[phrase, FIRST_CHILD]
            position = nodes[left, END] if left else nodes[phrase, START]
            category = nodes[phrase, CATEGORY]
            stop = choices.first_insertion[category]
            is_open = was_seen(choices, ON_THE_LEFT, category, nodes[left, CATEGORY])
            is_open = is_open and was_seen(choices, ON_THE_RIGHT, category, nodes[right, CATEGORY])
            in_gap = 0
            while is_open and (network.is_training or in_gap < _MOST_IN_A_GAP):
                wanted = stop if network.is_training else NO_GOLD
                if count < len(gold) and gold[count, GOLD_PARENT] == phrase and gold[count, GOLD_POSITION] == position:
                    wanted = int(gold[count, GOLD_CHOICE])
                _add_features(nodes, phrase, left, right, last_in, mix(latest, min(in_gap, 1)), network)
                choice = _choose(network, stop, choices.first_insertion[category + 1] - stop, wanted)
                if choice == stop:
                    break
                if count == len(inserted):
                    inserted = np.concatenate((inserted, np.zeros_like(inserted)))
                _describe(inserted[count], choices, choice, phrase, left, right, position)
                inserted[count, ROOT] = root
                latest = int(choices.label[choice])
                last_in[phrase] = mix(last_in[phrase], latest)
                count += 1
                in_gap += 1
            if not right:
                left = phrase
                phrase = nodes[phrase, PARENT]
            elif nodes[right, FIRST_CHILD]:
                left = 0
                phrase = right
            else:
                left = right
    return inserted[:count]


@inline
def _choose(network: Network, stop: int, count: int, gold: int) -> int:
    """Stop if that is likelier than all the subtrees together, and otherwise take the likeliest subtree."""
    decide(network, stop, count, gold)
    if gold != NO_GOLD:
        return gold
    best = 0
    if network.chances[0] < 0.5:
        best = 1
        for i in range(2, count):
            if network.chances[i] > network.chances[best]:
                best = i
    return stop + best


@inline
def _describe(row: np.ndarray, choices: Choices, choice: int, parent: int, left: int, right: int, at: int) -> None:
    row[TEMPLATE] = choices.template[choice]
    row[CATEGORY] = choices.category_of_template[row[TEMPLATE]]
    row[LABEL] = choices.label[choice]
    row[PARENT] = parent
    row[BEFORE] = left
    row[AFTER] = right
    row[START] = row[END] = at


@inline
def _add_features(
    nodes: np.ndarray, phrase: int, left: int, right: int, last_in: np.ndarray, latest: int, network: Network
) -> None:
    parent = nodes[phrase, PARENT]
    grandparent = nodes[parent, PARENT]
    position = nodes[left, END] if left else nodes[phrase, START]
    previous = word_at(nodes, phrase, position - 1)
    following = word_at(nodes, phrase, position)
    before = nodes[phrase, BEFORE]
    around = (
        nodes[phrase, LABEL],
        last_in[phrase],
        latest,
        mix(nodes[phrase, CATEGORY], mix(nodes[left, CATEGORY], nodes[right, CATEGORY])),
        nodes[left, LABEL],
        nodes[right, LABEL],
        nodes[nodes[left, BEFORE], LABEL],
        nodes[nodes[right, AFTER], LABEL],
        of_head(nodes, left, RIGHT_HEAD, KEY),
        of_head(nodes, right, LEFT_HEAD, KEY),
        of_head(nodes, right, LEFT_HEAD, LABEL),
        of_head(nodes, right, LOW_HEAD, KEY),
        of_head(nodes, right, LOW_HEAD, LABEL),
        nodes[nodes[right, FIRST_CHILD], LABEL],
        nodes[nodes[right, LAST_CHILD], LABEL],
        of_head(nodes, phrase, LEFT_HEAD, KEY),
        of_head(nodes, phrase, LEFT_HEAD, LABEL),
        of_head(nodes, phrase, LEFT_HEAD, ENDING_2),
        of_head(nodes, phrase, RIGHT_HEAD, KEY),
        of_head(nodes, phrase, RIGHT_HEAD, LABEL),
        nodes[before, LABEL],
        of_head(nodes, before, RIGHT_HEAD, KEY),
        nodes[nodes[phrase, AFTER], LABEL],
        nodes[parent, LABEL],
        last_in[parent],
        of_head(nodes, parent, LEFT_HEAD, KEY),
        of_head(nodes, parent, LEFT_HEAD, LABEL),
        nodes[nodes[parent, BEFORE], LABEL],
        of_head(nodes, nodes[parent, BEFORE], RIGHT_HEAD, KEY),
        nodes[nodes[parent, AFTER], LABEL],
        nodes[nodes[parent, LAST_CHILD], LABEL],
        nodes[grandparent, LABEL],
        of_head(nodes, grandparent, LEFT_HEAD, KEY),
        of_head(nodes, grandparent, LEFT_HEAD, LABEL),
        nodes[nodes[grandparent, PARENT], LABEL],
        nodes[previous, KEY],
        nodes[previous, LABEL],
        nodes[following, KEY],
        nodes[following, LABEL],
    )
    add_features(network, 0, _OWN, around)
    for nearest, direction, role in ((left, BEFORE, _EARLIER), (right, AFTER, _LATER)):
        child = nearest
        for _ in range(_REACH):
            if child:
                add_feature(network, 0, role, nodes[child, LABEL])
            if nodes[child, HAS_LETTERS]:
                add_feature(network, 0, _BESIDE, nodes[child, KEY])
            child = nodes[child, direction]
    # A filler stands at the start of an ancestor, and an extraposed phrase at its end.
    ancestor = phrase
    for _ in range(_REACH):
        below = ancestor
        ancestor = nodes[below, PARENT]
        if nodes[ancestor, FIRST_CHILD] != below and ancestor:
            add_feature(network, 0, _ABOVE, mix(nodes[ancestor, CATEGORY], nodes[nodes[ancestor, FIRST_CHILD], LABEL]))
        if last_in[ancestor]:
            add_feature(network, 0, _INSERTED_ABOVE, last_in[ancestor])
    # An expletive's clause, or a filler's gap, may lie lower down on the right.
    node = right or nodes[parent, LAST_CHILD]
    for _ in range(_REACH // 2):
        node = nodes[node, LAST_CHILD] if nodes[node, FIRST_CHILD] else nodes[node, BEFORE]
        if node:
            add_feature(network, 0, _BELOW, mix(nodes[node, LABEL], of_head(nodes, node, LEFT_HEAD, LABEL)))
