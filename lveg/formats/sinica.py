"""Read the Sinica treebank (Chen and others 2003), which has a tree on each line, as in `S(agent:NP(Head:Nab:貓)|…)`.

A node's role becomes its function tag. The mark that follows the tree becomes the last word of its top phrase.
"""

import re
from collections.abc import Sequence

from lveg.corpus.tree import Tree
from lveg.errors import InputError
from lveg.formats.format import TreeEntry, TreeFormat
from lveg.formats.lines import SPACE
from lveg.limits import MAX_DEPTH
from lveg.registry import FORMATS

_NUMBER = re.compile(r"#[0-9]*+:\S*+\s++")
_OPENING = re.compile(r"[^\s():|]++\([^\s():|]++:[^\s():|]++[:(]")
_FINAL_MARK = re.compile(r"\)\s*+#\s*+(?:(\S{1,20}?)\s*+\(([A-Z]++)\))?$")
_PIECE = re.compile(r"[^()|]++\(?|[()|]")


@FORMATS.register("sinica")
class Sinica(TreeFormat):
    description = "Sinica trees"
    example = "#1:1.[1] S(theme:NP(Head:NN:Time)|Head:VBZ:flies|mark:.:.)#\n"
    recognition_order = 8
    since_reading = 3
    bytes_per_word = 35

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        return 2 * sum(bool(_OPENING.match(_without_number(line))) for line in lines) > len(lines)

    def feed_trees(self, number: int, line: str) -> list[TreeEntry]:
        text = _without_number(line.strip(SPACE))
        if not text or text.startswith("# "):
            return []
        final = []
        if mark := _FINAL_MARK.search(text, max(len(text) - 100, 0)):
            text = text[: mark.start() + 1]
            final = [self.cleaning.tag(mark[2], mark[1])] if mark[1] else []
        try:
            tree = self._tree(text, final)
        except InputError as error:
            raise InputError(error.cause, self.file, number) from None
        self.check_length(len(tree.words()) if tree else 0, number)
        return [TreeEntry(tree=tree and self.cleaning.root(tree), file=self.file, line=number)]

    def _tree(self, text: str, final: list[Tree | None]) -> Tree | None:
        opened: list[tuple[str, list[Tree | None]]] = []  # each open phrase's label and children
        pieces = _PIECE.findall(text)
        for place, piece in enumerate(pieces, 1):
            if piece.endswith("("):
                opened.append((_label_of(piece[:-1].split(":")), []))
                if len(opened) > MAX_DEPTH:
                    raise InputError(f"the tree is nested deeper than the limit of {MAX_DEPTH:,}")
            elif not opened:
                raise InputError("a Sinica tree begins with its label and a bracket, as in S(")
            elif piece == ")":
                label, children = opened.pop()
                phrase = self.cleaning.phrase(label, list(filter(None, children if opened else children + final)))
                if opened:
                    opened[-1][1].append(phrase)
                elif place == len(pieces):
                    return phrase
                else:
                    raise InputError("the tree has an extra closing bracket, or there is text after it")
            elif piece != "|":
                opened[-1][1].append(self._leaf(piece))
        raise InputError(f"the tree is never closed: {len(opened)} more closing brackets are needed")

    def _leaf(self, piece: str) -> Tree | None:
        *names, word = piece.strip(SPACE).split(":")
        if names[2:] and not names[-1] and not word:  # the word is a colon
            names, word = names[:-1], ":"
        if len(names) < 2 or not word:
            raise InputError(f"{piece[:40]!r} is not role:tag:word")
        return self.cleaning.tag(_label_of(names), word)


def _label_of(names: list[str]) -> str:
    """Turn any roles and the category after them into a label with function tags."""
    *roles, category = [name.strip(SPACE) for name in names]
    if not category:
        raise InputError("a node has no label")
    category = category.replace("[-", "[−")  # or else the sign of a feature would begin a function tag
    return "-".join([category, *filter(None, roles)])


def _without_number(line: str) -> str:
    number = _NUMBER.match(line)
    return line[number.end() :] if number else line
