"""Where each label and word of a tree goes, in columns of a terminal."""

import unicodedata
from dataclasses import dataclass, field

from lveg.corpus.tree import Tree

_GAP = 2


def printable(text: str) -> str:
    """No control character reaches a terminal or an XML file."""
    return "".join("\ufffd" if unicodedata.category(one) in ("Cc", "Cs", "Cn", "Zl", "Zp") else one for one in text)


def columns(text: str) -> int:
    visible = (one for one in text if unicodedata.category(one) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(one) in "WF" else 1 for one in visible)


@dataclass
class Box:
    text: str
    depth: int
    children: "list[Box]" = field(default_factory=list)  # none for a word
    left: int = 0
    width: int = 0
    centre: int = 0


def lay_out(tree: Tree) -> list[Box]:
    """Return the boxes, parents first and left before right."""
    boxes: list[Box] = []
    pending: list[tuple[Tree | str, Box | None]] = [(tree, None)]
    while pending:
        node, parent = pending.pop()
        boxes.append(
            Box(printable(node if isinstance(node, str) else node.label or "ROOT"), parent.depth + 1 if parent else 0)
        )
        if parent:
            parent.children.append(boxes[-1])
        if isinstance(node, Tree):
            pending += [(child, boxes[-1]) for child in reversed(node.children)]
    for box in reversed(boxes):
        box.width = max(columns(box.text), 1, sum(child.width + _GAP for child in box.children) - _GAP)
    for box in boxes:
        left = box.left + box.width // 2 - (sum(child.width + _GAP for child in box.children) - _GAP) // 2
        for child in box.children:
            child.left, left = left, left + child.width + _GAP
    for box in reversed(boxes):
        size = columns(box.text)
        centre = (box.children[0].centre + box.children[-1].centre) // 2 if box.children else box.left + box.width // 2
        box.centre = min(max(centre, box.left + size // 2), box.left + box.width - size + size // 2)
    return boxes
