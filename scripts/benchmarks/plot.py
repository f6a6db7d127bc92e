"""Plot F1 against speed, and against the amount of text that a student learns from."""

import io
from pathlib import Path
from typing import Any, NamedTuple

from lveg.files import write_atomically

_BLUE = "#0072b2"
_ORANGE = "#d55e00"
_GREY = "#777777"


class Point(NamedTuple):
    speed: float  # sentences a second
    f1: float


def plot_speed(
    systems: dict[str, Point], thresholds: dict[str, Point], components: dict[str, Point], path: Path
) -> None:
    """`thresholds` are those of the system `parser`, in their order."""
    figure = _figure(width=11, height=5.5)
    left, right = figure.subplots(1, 2, width_ratios=[5, 2])
    left.set(xscale="log", title="Recipes and peers, and parser as forest.p_min varies")
    right.set(title="Component pruning,\nin parser-grammar")
    curve = thresholds.values()
    left.plot([point.speed for point in curve], [point.f1 for point in curve], ".-", color=_GREY, linewidth=1)
    for panel, points in ((left, systems), (right, components)):
        for name, point in points.items():
            is_peer = name.startswith(("Berkeley", "SuPar"))
            panel.plot(*point, "o", color=_ORANGE if is_peer else _BLUE, markersize=5)
        panel.set(xlabel="sentences a second, one core", ylabel="dev F1")
        panel.margins(x=0.2, y=0.06)
    figure.draw_without_rendering()
    _name_points(left, systems)
    _name_points(right, components)
    _save(figure, path)


def plot_learning_curve(f1_by_words: dict[int, float], teacher_f1: float, path: Path) -> None:
    """The point at 0 words is that of the default parser."""
    figure = _figure(width=6, height=3.5)
    panel = figure.subplots()
    panel.plot([words / 1e6 for words in f1_by_words], list(f1_by_words.values()), "o-", color=_BLUE, label="student")
    panel.axhline(teacher_f1, color=_ORANGE, linestyle="--", label="teacher")
    panel.set(xlabel="millions of words that the teacher labelled", ylabel="dev F1")
    panel.legend(loc="lower right")
    _save(figure, path)


def _figure(width: float, height: float) -> Any:
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams["svg.fonttype"] = "none"
    return Figure(figsize=(width, height), layout="constrained")


def _save(figure: Any, path: Path) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    write_atomically(path, picture.getvalue())


def _name_points(panel: Any, points: dict[str, Point]) -> None:
    """Each name takes the first place around its point that is within the panel and covers no other name or point."""
    from matplotlib.transforms import Bbox

    centres = panel.transData.transform(list(points.values()))
    taken = [Bbox([centre - 3, centre + 3]) for centre in centres]
    places = [((side * 5, rise), "left" if side > 0 else "right") for rise in (0, 7, -7, 14, -14) for side in (1, -1)]
    for name, point in points.items():
        label = panel.annotate(name, point, (0, 0), textcoords="offset points", fontsize=8, va="center")
        label.set_in_layout(False)
        for offset, alignment in places:
            label.set(position=offset, horizontalalignment=alignment)
            box = label.get_window_extent()
            if panel.bbox.containsx(box.x0) and panel.bbox.containsx(box.x1) and not box.count_overlaps(taken):
                break
        taken.append(label.get_window_extent())
