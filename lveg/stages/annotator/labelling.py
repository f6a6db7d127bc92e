"""The first pass chooses each node's whole label, and any unary nodes of the same category above it.

It labels the phrases from the top down, and then the words from left to right. Each decision sees those before it.
"""

import numpy as np

from lveg.native.compile import inline, kernel
from lveg.stages.annotator.inventory import Choices
from lveg.stages.annotator.network import NO_GOLD, Network, add_feature, add_features, decide
from lveg.stages.annotator.nodes import (
    AFTER,
    BEFORE,
    BEGINNING,
    CATEGORY,
    END,
    ENDING_1,
    ENDING_2,
    ENDING_3,
    ENDING_4,
    FIRST_CHILD,
    HAS_LETTERS,
    IS_BARE,
    KEY,
    LABEL,
    LAST_CHILD,
    LEFT_HEAD,
    LOW_HEAD,
    PARENT,
    RIGHT_HEAD,
    ROOT,
    SHAPE,
    START,
    of_head,
    size_class,
    word_at,
)
from lveg.weights.hashed import mix

KEPT = -1  # a node's label stays as it is

_OWN, _CONTENT, _CHILDREN, _EARLIER, _LATER, _BESIDE, _WITHIN, _ROLES = range(8)  # the roles of features
_WORDS_OF_A_SENTENCE = 30  # that its highest phrase sees
_REACH = 6  # of a bag of children, siblings or words


@kernel
def label_nodes(nodes: np.ndarray, choices: Choices, network: Network, gold: np.ndarray) -> np.ndarray:
    """Return each node's labelling, or `KEPT`. In training, `gold` has the right one for each node."""
    chosen = np.full(len(nodes), KEPT)
    for node in range(1, len(nodes)):
        first = choices.first_labelling[nodes[node, CATEGORY]]
        count = choices.first_labelling[nodes[node, CATEGORY] + 1] - first
        if not (count and nodes[node, IS_BARE] and nodes[node, PARENT]) or _is_in_a_chain(nodes, node):
            continue
        chosen[node] = first
        if count > 1:
            _add_features(nodes, node, network)
            chosen[node] = decide(network, first, count, gold[node] if network.is_training else NO_GOLD)
        nodes[node, LABEL] = choices.label[chosen[node]]
    return chosen


@inline
def _is_in_a_chain(nodes: np.ndarray, node: int) -> bool:
    """Say whether the node is part of an X-over-X chain, which only a tree that the user gave can have."""
    for other in (nodes[node, PARENT], nodes[node, FIRST_CHILD]):
        has_its_span = nodes[other, START] == nodes[node, START] and nodes[other, END] == nodes[node, END]
        if has_its_span and nodes[other, CATEGORY] == nodes[node, CATEGORY]:
            return True
    return False


@inline
def _summary(nodes: np.ndarray, node: int) -> int:
    """Hash a node's label together with its head's tag, which stands in for a function that is not yet decided."""
    return mix(nodes[node, LABEL], of_head(nodes, node, RIGHT_HEAD, LABEL))


@inline
def _add_features(nodes: np.ndarray, node: int, network: Network) -> None:
    left = nodes[node, LEFT_HEAD]
    right = nodes[node, RIGHT_HEAD]
    parent = nodes[node, PARENT]
    grandparent = nodes[parent, PARENT]
    before = nodes[node, BEFORE]
    after = nodes[node, AFTER]
    previous = word_at(nodes, node, nodes[node, START] - 1)
    following = word_at(nodes, node, nodes[node, END])
    is_word = node == left
    roles = _ROLES * is_word  # words and phrases share no features
    around = (
        nodes[node, CATEGORY],
        mix(nodes[right, KEY], nodes[node, CATEGORY]),
        nodes[right, KEY],
        mix(nodes[right, ENDING_1], nodes[right, CATEGORY]),
        mix(nodes[right, ENDING_2], nodes[right, CATEGORY]),
        nodes[right, ENDING_3],
        nodes[right, ENDING_4],
        nodes[right, BEGINNING],
        nodes[right, SHAPE],
        nodes[parent, LABEL],
        mix(nodes[parent, LABEL], nodes[node, CATEGORY]),
        of_head(nodes, parent, LEFT_HEAD, KEY),
        of_head(nodes, parent, RIGHT_HEAD, KEY),
        of_head(nodes, parent, LEFT_HEAD, LABEL),
        of_head(nodes, parent, RIGHT_HEAD, LABEL),
        of_head(nodes, parent, RIGHT_HEAD, ENDING_2),
        np.sign(nodes[parent, LEFT_HEAD] - left) * 3 + np.sign(nodes[parent, RIGHT_HEAD] - right),
        nodes[nodes[parent, BEFORE], LABEL],
        of_head(nodes, nodes[parent, BEFORE], RIGHT_HEAD, KEY),
        nodes[nodes[parent, AFTER], LABEL],
        nodes[grandparent, LABEL],
        of_head(nodes, grandparent, LEFT_HEAD, KEY),
        of_head(nodes, grandparent, RIGHT_HEAD, KEY),
        of_head(nodes, grandparent, RIGHT_HEAD, LABEL),
        nodes[nodes[grandparent, PARENT], LABEL],
        nodes[before, LABEL],
        nodes[nodes[before, BEFORE], LABEL],
        nodes[after, LABEL],
        nodes[nodes[after, AFTER], LABEL],
        of_head(nodes, after, LOW_HEAD, KEY),
        nodes[previous, KEY],
        nodes[previous, LABEL],
        nodes[following, KEY],
        nodes[following, LABEL],
        mix(nodes[following, ENDING_2], nodes[following, CATEGORY]),
    )
    add_features(network, 0, roles + _OWN, around)
    for direction, role in ((BEFORE, _EARLIER), (AFTER, _LATER)):
        sibling = node
        for _ in range(_REACH):
            sibling = nodes[sibling, direction]
            if sibling:
                add_feature(network, 0, roles + role, _summary(nodes, sibling))
            if nodes[sibling, HAS_LETTERS]:
                add_feature(network, 0, roles + _BESIDE, nodes[sibling, KEY])
                add_feature(network, 0, roles + _BESIDE, mix(nodes[sibling, ENDING_2], nodes[sibling, CATEGORY]))
            elif nodes[sibling, CATEGORY] == nodes[node, CATEGORY]:  # it competes for the same functions
                add_feature(network, 0, roles + role, of_head(nodes, sibling, RIGHT_HEAD, KEY))
                add_feature(network, 0, roles + role, of_head(nodes, sibling, RIGHT_HEAD, ENDING_2))
    if not is_word:
        _add_features_of_content(nodes, node, network)


@inline
def _partner_of(nodes: np.ndarray, word: int) -> int:
    """Return the nearest phrase among a word's later siblings, or else its earlier ones, as a preposition's object."""
    for direction in (AFTER, BEFORE):
        sibling = word
        for _ in range(_REACH):
            sibling = nodes[sibling, direction]
            if nodes[sibling, FIRST_CHILD]:
                return sibling
    return 0


@inline
def _add_features_of_content(nodes: np.ndarray, phrase: int, network: Network) -> None:
    left = nodes[phrase, LEFT_HEAD]
    child = nodes[phrase, FIRST_CHILD]
    for _ in range(_REACH):
        if child:
            add_feature(network, 0, _CHILDREN, _summary(nodes, child))
        if nodes[child, HAS_LETTERS]:
            add_feature(network, 0, _CHILDREN, mix(nodes[child, ENDING_2], nodes[child, CATEGORY]))
        child = nodes[child, AFTER]
    inner = _partner_of(nodes, left)
    start = nodes[phrase, START]
    is_at_the_top = nodes[phrase, PARENT] == nodes[phrase, ROOT]
    for word in range(
        start + 1, min(start + 1 + (_WORDS_OF_A_SENTENCE if is_at_the_top else _REACH), nodes[phrase, END])
    ):
        add_feature(network, 0, mix(_WITHIN, np.int64(is_at_the_top)), nodes[word, KEY])
    of_inner = nodes[inner, RIGHT_HEAD]
    content = (
        nodes[left, KEY],
        nodes[left, LABEL],
        nodes[left, ENDING_2],
        nodes[nodes[phrase, RIGHT_HEAD], LABEL],
        of_head(nodes, phrase, LOW_HEAD, KEY),
        of_head(nodes, phrase, LOW_HEAD, LABEL),
        nodes[start, KEY],
        nodes[start, LABEL],
        nodes[nodes[phrase, END] - 1, KEY],
        size_class(nodes[phrase, END] - start),
        mix(nodes[nodes[phrase, FIRST_CHILD], LABEL], nodes[nodes[nodes[phrase, FIRST_CHILD], AFTER], LABEL]),
        nodes[nodes[phrase, LAST_CHILD], LABEL],
        nodes[of_inner, KEY],
        nodes[of_inner, LABEL],
        nodes[of_inner, ENDING_3],
        nodes[of_inner, BEGINNING],
        nodes[of_inner, SHAPE],
        of_head(nodes, inner, LEFT_HEAD, KEY),
        nodes[word_at(nodes, phrase, of_inner - 1), KEY],
        nodes[inner, CATEGORY],
        nodes[nodes[inner, LAST_CHILD], CATEGORY],
        nodes[nodes[inner, FIRST_CHILD], LABEL],
        mix(nodes[left, KEY], nodes[of_inner, BEGINNING]),
        mix(nodes[left, KEY], of_head(nodes, nodes[phrase, PARENT], RIGHT_HEAD, BEGINNING)),
        mix(nodes[left, KEY], nodes[nodes[phrase, PARENT], CATEGORY]),
        of_head(nodes, nodes[phrase, PARENT], LOW_HEAD, BEGINNING),
    )
    add_features(network, 0, _CONTENT, content)
