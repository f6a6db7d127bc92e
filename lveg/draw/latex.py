"""A tree for LaTeX's package `forest`."""

from lveg.corpus.tree import Tree
from lveg.draw.layout import lay_out

_NAMES = {"\\": "backslash", "^": "asciicircum", "~": "asciitilde", "<": "less", ">": "greater", "|": "bar"}
_ESCAPES = str.maketrans(
    {one: f"\\{one}" for one in "#$%&_{}"} | {one: f"\\text{name}{{}}" for one, name in _NAMES.items()}
)


def to_latex(tree: Tree) -> str:
    """Braces around each text keep its commas, equals signs and square brackets from `forest`."""
    parts, depth = [], -1
    for box in lay_out(tree):
        parts.append("]" * (depth + 1 - box.depth) + (f"\n{'  ' * min(box.depth, 30)}" if box.children else " "))
        parts.append(f"[{{{box.text.translate(_ESCAPES)}}}")
        depth = box.depth
    return "\\begin{forest}" + "".join(parts) + "]" * (depth + 1) + "\n\\end{forest}"
