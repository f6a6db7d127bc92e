"""The passes see a batch of trees as one table, with a row for each node and with links between the rows.

Row 0 stands for no node, and all its links lead back to it. The rows of all the phrases follow, in preorder, and then
those of all the words.
"""

import struct
from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from lveg.corpus.labels import without_indices
from lveg.corpus.outline import Outline
from lveg.grammar.signatures import shape
from lveg.native.compile import inline, kernel
from lveg.native.descriptions import Descriptions, hash_of

# A node's category is the number of its cleaned label. Its label is a hash, which a pass changes as it decides.
CATEGORY, LABEL, IS_BARE = range(3)
# A word has these hashes of its spelling too.
KEY, ENDING_1, ENDING_2, ENDING_3, ENDING_4, BEGINNING, SHAPE, HAS_LETTERS = range(3, 11)
# Its start and its end are rows of words.
START, END, ROOT, PARENT, FIRST_CHILD, LAST_CHILD, BEFORE, AFTER = range(11, 19)
# With no head rules, a node has three guesses at its head word. See `_find_heads`.
LEFT_HEAD, RIGHT_HEAD, LOW_HEAD = range(19, 22)
COLUMNS = 22

_OF_LABEL = struct.Struct("3q")
_OF_WORD = struct.Struct("8q")
_LONGEST_WORD = 40  # characters that are described


class Layout(NamedTuple):
    """A layout has some trees without their links, which is how training stores them."""

    labels: np.ndarray  # [phrases + words, 3]
    spans: np.ndarray  # [2, phrases] within each sentence
    spellings: np.ndarray  # [words, 8]
    first_phrase: np.ndarray  # [trees + 1]

    @property
    def roots(self) -> np.ndarray:
        return self.first_phrase[:-1] + 1

    @property
    def first_word(self) -> int:
        """This is the row of the first word."""
        return int(self.first_phrase[-1]) + 1


class Describer:
    def __init__(
        self, category_of: Callable[[str, bool], int], cleaned: Callable[[str], str], spell: Callable[[str], str]
    ) -> None:
        """`category_of` numbers a cleaned label, given whether that is a tag."""

        def label_row(label: str, is_tag: bool) -> bytes:
            category = category_of(cleaned(label), is_tag)
            return _OF_LABEL.pack(category, hash_of(without_indices(label)), cleaned(label) == label)

        self._of_phrases = Descriptions(lambda label: label_row(label, is_tag=False))
        self._of_tags = Descriptions(lambda label: label_row(label, is_tag=True))
        self._of_words = Descriptions(lambda word: _word_row(spell(word[:_LONGEST_WORD])))

    def spellings(self, outlines: Sequence[Outline]) -> np.ndarray:
        return self._of_words.rows(chain.from_iterable(own.words for own in outlines), _OF_WORD)

    def layout(self, outlines: Sequence[Outline], spellings: np.ndarray) -> Layout:
        of_phrases = self._of_phrases.rows(chain.from_iterable(own.labels for own in outlines), _OF_LABEL)
        of_tags = self._of_tags.rows(chain.from_iterable(own.tags for own in outlines), _OF_LABEL)
        starts = np.fromiter(chain.from_iterable(own.starts for own in outlines), np.int64)
        ends = np.fromiter(chain.from_iterable(own.ends for own in outlines), np.int64)
        return Layout(
            labels=np.concatenate([of_phrases, of_tags]),
            spans=np.stack([starts, ends]),
            spellings=spellings,
            first_phrase=np.cumsum([0, *(len(own.labels) for own in outlines)]),
        )


def _word_row(word: str) -> bytes:
    """Describe a word in a way that its case does not change, apart from its shape."""
    lower = word.lower()
    parts = (lower, lower[-1:], lower[-2:], lower[-3:], lower[-4:], lower[:4], shape(word))
    is_bracket = word.startswith("-") and word.endswith("B-")
    return _OF_WORD.pack(*map(hash_of, parts), any(map(str.isalnum, word)) and not is_bracket)


@kernel
def linked(layout: Layout) -> np.ndarray:
    """Return the table [1 + phrases + words, COLUMNS] of a layout's nodes."""
    phrases = layout.first_phrase[-1]
    nodes = np.zeros((1 + len(layout.labels), COLUMNS), np.int64)
    for node in range(1, len(nodes)):
        for column in range(3):
            nodes[node, CATEGORY + column] = layout.labels[node - 1, column]
    for word in range(1 + phrases, len(nodes)):
        for column in range(8):
            nodes[word, KEY + column] = layout.spellings[word - 1 - phrases, column]
        nodes[word, START] = nodes[word, LEFT_HEAD] = nodes[word, RIGHT_HEAD] = nodes[word, LOW_HEAD] = word
        nodes[word, END] = word + 1
    highest = np.arange(len(nodes))  # by word, the highest node so far that starts there
    first_word = 1 + phrases
    for tree in range(len(layout.first_phrase) - 1):
        root = layout.first_phrase[tree] + 1
        for phrase in range(layout.first_phrase[tree + 1], root - 1, -1):
            start = nodes[phrase, START] = first_word + layout.spans[0, phrase - 1]
            end = nodes[phrase, END] = first_word + layout.spans[1, phrase - 1]
            nodes[phrase, FIRST_CHILD] = highest[start]
            before = 0
            while start < end:
                child = highest[start]
                nodes[child, PARENT] = phrase
                nodes[child, ROOT] = root
                nodes[child, BEFORE] = before
                nodes[before, AFTER] = child if before else 0
                before = child
                start = nodes[child, END]
            nodes[phrase, LAST_CHILD] = before
            highest[nodes[phrase, START]] = phrase
            _find_heads(nodes, phrase)
        nodes[root, ROOT] = root
        first_word = nodes[root, END]
    return nodes


@inline
def _find_heads(nodes: np.ndarray, phrase: int) -> None:
    """The left and the right head are the phrase's first and last own words that are not punctuation.

    A coordination, or a phrase with no such word, takes them from its first child of its own category, or else from its
    last phrase. The low head is the left head at the bottom of a chain of one category, such as the main verb below
    some auxiliaries.
    """
    left = right = alike = last_phrase = conjuncts = 0
    child = nodes[phrase, FIRST_CHILD]
    while child:
        if nodes[child, HAS_LETTERS]:
            left = left or child
            right = child
        elif nodes[child, FIRST_CHILD]:
            last_phrase = child
            if nodes[child, CATEGORY] == nodes[phrase, CATEGORY]:
                alike = alike or child
                conjuncts += 1
        child = nodes[child, AFTER]
    if conjuncts > 1:
        left = right = 0
    source = alike or last_phrase or nodes[phrase, FIRST_CHILD]
    nodes[phrase, LEFT_HEAD] = left or nodes[source, LEFT_HEAD]
    nodes[phrase, RIGHT_HEAD] = right or nodes[source, RIGHT_HEAD]
    nodes[phrase, LOW_HEAD] = left if left and not alike else nodes[source, LOW_HEAD]


@inline
def word_at(nodes: np.ndarray, node: int, row: int) -> int:
    """Return the row if it is that of a word in the node's sentence, and otherwise 0."""
    root = nodes[node, ROOT]
    return row if nodes[root, START] <= row < nodes[root, END] else 0


@inline
def of_head(nodes: np.ndarray, node: int, head: int, column: int) -> int:
    return nodes[nodes[node, head], column]


@inline
def size_class(size: int) -> int:
    """Count exactly up to 3, and then by doublings."""
    return size if size <= 3 else 4 + (size > 5) + (size > 8) + (size > 16) + (size > 32)
