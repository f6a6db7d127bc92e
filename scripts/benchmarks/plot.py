"""F1 against speed, as pruning varies."""

import io
from pathlib import Path

from lveg.files import write_atomically

_BLUE = "#0072b2"
_ORANGE = "#d55e00"


def plot_pruning(points: dict[str, tuple[float, float]], path: Path) -> None:
    """Each point is sentences a second and F1."""
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams["svg.fonttype"] = "none"
    figure = Figure(figsize=(10, 4), layout="constrained")
    constituents, components = figure.subplots(1, 2)
    curve = sorted(point for name, point in points.items() if name == "default" or name.startswith("p_min"))
    constituents.plot([speed for speed, _ in curve], [f1 for _, f1 in curve], color=_BLUE)
    for name, point in points.items():
        if name == "default":
            panels = [constituents, components]
        elif name.startswith(("k_hard", "adaptive")):
            panels = [components]
        else:
            panels = [constituents]
        rotation = 0 if name == "--fast" else 50
        label = "\u00a0" * 3 + name
        for panel in panels:
            panel.plot(*point, "o", color=_ORANGE if name == "Berkeley" else _BLUE)
            panel.annotate(label, point, fontsize=8, rotation=rotation, rotation_mode="anchor", va="center")
    constituents.set(xscale="log", title="Constituent pruning")
    components.set(title="Component pruning")
    for panel in (constituents, components):
        panel.set(xlabel="sentences a second, one core", ylabel="dev F1")
        panel.margins(0.22)
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    write_atomically(path, picture.getvalue())
