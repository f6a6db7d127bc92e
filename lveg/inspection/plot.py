"""A symbol's latent space as an SVG picture."""

import numpy as np

from lveg.draw.svg import svg_text
from lveg.inspection.space import Points

_WIDTH, _HEIGHT, _MARGIN = 860, 540, 50
_MOST = 80
_COLOURS = ("#0072b2", "#d55e00", "#008a63", "#b0508a", "#9a6a00", "#5a4fcf", "#444444", "#2a8fa8")


def to_svg(symbol: str, points: Points, region: np.ndarray) -> str:
    """Draw the commonest points on their first two principal components, coloured by region and sized by count."""
    centred = points.positions[:_MOST] - points.positions[:_MOST].mean(0)
    centred = np.pad(centred, ((0, 0), (0, 1)))  # a space of one dimension still gets two axes
    plane = centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
    plane = (plane - plane.min(0)) / np.maximum(np.ptp(plane, axis=0), 1e-9)
    places = [_MARGIN, _MARGIN + 20] + plane * [_WIDTH - 2 * _MARGIN, _HEIGHT - 2 * _MARGIN - 20]
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}"'
        f' viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif">',
        '<rect width="100%" height="100%" fill="white"/>',
        f'<text x="20" y="30" font-size="17">The latent space of {svg_text(symbol)}</text>',
        f'<text x="{_WIDTH - 20}" y="30" font-size="11" text-anchor="end" fill="#666">'
        "first two principal components; colour is the region, size the count</text>",
    ]
    taken = [(x - 3, y - 3, x + 3, y + 3) for x, y in places]
    for (x, y), name, count, own in zip(places, points.names, points.counts, region, strict=False):
        colour, size = _COLOURS[own % len(_COLOURS)], 11 + 9 * np.sqrt(count / points.counts[0])
        parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{size / 5:.1f}" fill="{colour}"/>')
        width = 0.6 * size * len(name)
        # Try each side of the dot. A name that fits on none is left out, so that commoner ones stay legible.
        for left, top in (
            (x + 6, y - size / 2),
            (x - 6 - width, y - size / 2),
            (x - width / 2, y - 5 - size),
            (x - width / 2, y + 5),
        ):
            box = (left, top, left + width, top + size)
            free = all(box[2] < a or c < box[0] or box[3] < b or d < box[1] for a, b, c, d in taken)
            if free and box[0] > 0 and box[2] < _WIDTH:
                taken.append(box)
                place = f'x="{left + width / 2:.1f}" y="{top + 0.8 * size:.1f}" text-anchor="middle"'
                parts.append(f'<text {place} font-size="{size:.1f}" fill="{colour}">{svg_text(name)}</text>')
                break
    return "\n".join([*parts, "</svg>", ""])
