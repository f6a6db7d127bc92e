"""Read disco-dop's discbracket format, whose leaves give each word's position so that branches can cross."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from lveg.corpus.crossing import Node, without_crossing
from lveg.corpus.tree import Tree, escape
from lveg.errors import InputError
from lveg.formats.brackets import LEAF, Brackets
from lveg.formats.format import ReadOptions, TreeEntry
from lveg.formats.lines import Lines, split_tokens
from lveg.limits import MAX_CROSSING_NODES
from lveg.registry import FORMATS

_PLACED_WORD = re.compile(r"([0-9]{1,9})=(.+)")
_PLACED_LEAF = re.compile(r"\s[0-9]++=[^\s()]++\s*+\)", re.ASCII)
_PLACE_ALONE = re.compile(r"(?<= )([0-9]{1,9})\)")  # in the older form, whose words follow the tree and a tab
_TREE_AND_MORE = re.compile(r"(\([^\t]*\))\t([^\t(][^\t]*|\( .*)(?:\t.*)?")


@FORMATS.register("discbracket")
class Discbracket(Brackets):
    description = "discbracket trees"
    example = "(ROOT (S (VP (VBZ 1=flies)) (NP (NN 0=Time)) (. 2=.)))\n"
    recognition_order = 16
    since_reading = 2

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        # Leaves are first read with their positions attached, as in 0=Time, so their words are cleaned later.
        self._is_first_reading = self.cleaning.is_first_reading
        self.cleaning = replace(self.cleaning, is_first_reading=True)

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        text = "\n".join(_with_placed_words(line) for line in lines[:50] if line[0] == "(")[:20_000]
        return len(_PLACED_LEAF.findall(text)) > 0.8 * len(LEAF.findall(text)) and " 0=" in text

    def survey(self, text: Iterable[Lines]) -> None:
        """Skip the search for lemmas, since this format has none."""

    def feed_trees(self, number: int, line: str) -> list[TreeEntry]:
        return super().feed_trees(number, _with_placed_words(line) if self.between_trees else line)

    def whole_tree(self, tree: Tree) -> Tree | None:
        subtrees = list(tree.subtrees())
        if len(subtrees) > MAX_CROSSING_NODES:
            raise self._refusal(f"the tree has more than the limit of {MAX_CROSSING_NODES:,} words and phrases")
        places: set[int] = set()
        done: list[Node] = []
        for subtree in reversed(subtrees):
            if not subtree.is_tag:
                done.append(Node(subtree.label, children=[done.pop() for _ in subtree.children]))
                continue
            leaf = _PLACED_WORD.fullmatch(subtree.children[0])
            if not leaf or int(leaf[1]) in places:
                raise self._refusal(f"the word {subtree.children[0][:40]!r} has no place of its own, as in 0=Time")
            places.add(int(leaf[1]))
            done.append(Node(subtree.label, word=leaf[2], place=int(leaf[1])))
        return without_crossing(done[0], replace(self.cleaning, is_first_reading=self._is_first_reading))

    def _refusal(self, cause: str) -> InputError:
        return InputError(cause, self.file, self.tree_line)


def _with_placed_words(line: str) -> str:
    """Return a line's tree with its leaves written as `0=Time`, and drop whatever follows the tree and a tab.

    What follows is a comment, or in the older form the words, which are moved into the leaves.
    """
    parts = _TREE_AND_MORE.fullmatch(line)
    if not parts:
        return line
    words = split_tokens(parts[2])

    def placed(leaf: re.Match[str]) -> str:
        place = int(leaf[1])
        return f"{place}={escape(words[place])})" if place < len(words) else leaf[0]

    return _PLACE_ALONE.sub(placed, parts[1])
