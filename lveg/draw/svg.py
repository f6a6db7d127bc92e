"""Trees as one SVG picture."""

from collections.abc import Sequence
from html import escape

from lveg.corpus.tree import Tree
from lveg.draw.layout import lay_out, printable

_COLUMN, _ROW, _MARGIN = 8.5, 42, 20


def svg_text(text: str) -> str:
    return escape(printable(text))


def to_svg(trees: Sequence[Tree]) -> str:
    """One tree below another."""
    parts, top, width = [], _MARGIN + 10, 0.0
    for boxes in map(lay_out, trees):
        for box in boxes:
            x, y = _MARGIN + (box.centre + 0.25) * _COLUMN, top + box.depth * _ROW
            look = 'fill="#0b5394"' if box.children else 'font-style="italic"'
            parts.append(f'<text x="{x:.0f}" y="{y}" {look}>{svg_text(box.text)}</text>')
            for child in box.children:
                below = _MARGIN + (child.centre + 0.25) * _COLUMN
                parts.append(f'<line x1="{x:.0f}" y1="{y + 6}" x2="{below:.0f}" y2="{y + _ROW - 15}" stroke="#777"/>')
        top, width = top + (max(box.depth for box in boxes) + 1) * _ROW, max(width, boxes[0].width * _COLUMN)
    size = f'width="{width + 2 * _MARGIN:.0f}" height="{top}" viewBox="0 0 {width + 2 * _MARGIN:.0f} {top}"'
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="14" text-anchor="middle">'
    )
    return "\n".join([opening, '<rect width="100%" height="100%" fill="white"/>', *parts, "</svg>"])
