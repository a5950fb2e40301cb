"""The look of the reports' plots, and how they become SVG."""

import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

_STYLE = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # A class may have dollar signs in its name.
    "font.size": 10,
    "lines.linewidth": 1.4,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e5e7eb",
    "legend.frameon": False,
}
GREY, BLACK = "#8b929c", "#1f2937"
# Okabe and Ito's colours, which stay apart for colour-blind readers, then two darker ones.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#5b3a96", "#7a6a00"]
WIDTH = 9.0

Subject = TypeVar("Subject")
Drawing = tuple[Callable[[Subject], Figure | None], str, str]  # With its title and caption.


class Plot(NamedTuple):
    title: str
    caption: str
    svg: bytes


def drawn(subject: Subject, drawings: Iterable[Drawing[Subject]]) -> list[Plot]:
    """Draw each plot as SVG, leaving out the plots that have nothing to show."""
    plots = []
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text.
        for draw, title, caption in drawings:
            if figure := draw(subject):
                svg = io.BytesIO()
                figure.savefig(svg, format="svg", metadata={"Date": None})
                plots.append(Plot(title, caption, svg.getvalue()))
    return plots


def shortened(text: str, most: int = 40) -> str:
    """Users' text as a label: short enough to leave the plot room, and fit for XML."""
    text = "".join(char if char.isprintable() else " " for char in text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def bar_panels(labels: Sequence[str], titles: Sequence[str]) -> tuple[Figure, list[Axes]]:
    """Bar charts side by side, with a row for each label."""
    figure = Figure((WIDTH, 0.9 + 0.3 * len(labels)), layout="constrained")
    panels = list(figure.subplots(1, len(titles), sharey=True, squeeze=False)[0])
    panels[0].set_yticks(range(len(labels)), labels)
    panels[0].set_ylim(len(labels) - 0.4, -0.6)
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(shortened(title), loc="left")
        panel.grid(axis="x")
        panel.tick_params(axis="y", length=0)
        panel.locator_params(axis="x", nbins=8 if len(titles) == 1 else 4)
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    return figure, panels


def bars(
    panel: Axes,
    colours: Sequence[str],
    values: Sequence[float | None],
    errors: Sequence[float | None] = (),
) -> None:
    spread = [error or 0 for error in errors] if any(errors) else None
    lengths = [value or 0 for value in values]
    panel.barh(range(len(values)), lengths, 0.65, color=colours, xerr=spread, ecolor="#6b7280")
    if not any(lengths):
        panel.set_xlim(0, 1)
