"""A tree in box-drawing characters."""

from lveg.corpus.tree import Tree
from lveg.draw.layout import columns, lay_out

# By whether a line leaves up, down, left and right.
_JOINTS = {"1100": "│", "0101": "┌", "0110": "┐", "0111": "┬", "1011": "┴", "1111": "┼", "0011": "─"}
_JOINTS |= {"1101": "├", "1110": "┤", "1001": "└", "1010": "┘"}


def to_text(tree: Tree) -> str:
    boxes = lay_out(tree)
    rows: list[list[str]] = [[] for _ in range(2 * max(box.depth for box in boxes) + 1)]
    reached = [0] * len(rows)

    def write(row: int, start: int, text: str) -> None:
        rows[row].append(" " * (start - reached[row]) + text)
        reached[row] = start + columns(text)

    for box in boxes:
        write(2 * box.depth, box.centre - columns(box.text) // 2, box.text)
        if below := {child.centre for child in box.children}:
            first, last = min(*below, box.centre), max(*below, box.centre)
            ways = (f"{x == box.centre:d}{x in below:d}{x > first:d}{x < last:d}" for x in range(first, last + 1))
            write(2 * box.depth + 1, first, "".join(_JOINTS[way] for way in ways))
    return "\n".join("".join(row) for row in rows)
