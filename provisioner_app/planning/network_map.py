"""The network, with each link's dual price and the upgrades."""

from collections import Counter
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from provisioner_app.core.graph.topology import Topology
from provisioner_app.planning.results import CapacityPlan
from provisioner_app.simulation.report.drawing import BLACK, COLOURS, WIDTH, shortened
from provisioner_app.simulation.workload.traffic import Floats

_SHADES = LinearSegmentedColormap.from_list("price", ["#c9ced6", "#e69f00", "#a32c00"])
_MOST_NAMES = 60  # In a larger network, only the upgrades' ends are named.
_BEND = 0.25  # Between parallel links, as a share of their length.
_ASIDE_PT = 15
_CENTRED = {"ha": "center", "va": "center", "zorder": 4}
_NAME: dict[str, Any] = _CENTRED | {
    "size": 7.5,
    "bbox": {"boxstyle": "round,pad=0.25", "fc": "white", "lw": 0.6},
}
_NUMBER: dict[str, Any] = _CENTRED | {
    "color": "white",
    "bbox": {"boxstyle": "circle,pad=0.2", "color": COLOURS[0]},
}


def network_map(topology: Topology, plan: CapacityPlan) -> Figure:
    places = _places(topology)
    xs, ys = np.transpose(list(places.values()))
    height = WIDTH * np.ptp(ys) / (np.ptp(xs) or 1e-9)
    figure = Figure((WIDTH, np.clip(height, 2.5, 7.5)), layout="constrained")
    axes = figure.subplots()
    axes.set_axis_off()
    axes.margins(0.07, 0.1)
    prices = [plan.dual_prices[link.id] for link in topology.links]
    shades = ScalarMappable(Normalize(0, max(prices) or 1), _SHADES)
    steps = {each.link: each.step for each in plan.upgrades}
    named = set(places) if len(places) <= _MOST_NAMES else set()
    drawn: Counter[tuple[str, ...]] = Counter()
    for link, colour in zip(topology.links, shades.to_rgba(np.array(prices)), strict=True):
        ends = tuple(sorted((link.source, link.target)))
        curve = _curve(places[ends[0]], places[ends[1]], drawn[ends])
        drawn[ends] += 1
        axes.plot(*curve.T, color=colour, linewidth=2.2)
        if link.id in steps:
            named.update(ends)
            axes.plot(*curve.T, color=COLOURS[0], linewidth=7, zorder=1)
            _number(axes, curve, steps[link.id])
    axes.scatter(xs, ys, s=10, color=BLACK, zorder=3)
    for node in sorted(named):
        axes.annotate(shortened(node, 16), tuple(places[node]), **_NAME)
    if any(prices):
        figure.colorbar(shades, ax=axes, shrink=0.7, label="Dual price per Gbit/s and day")
    return figure


def _number(axes: Axes, curve: Floats, step: int) -> None:
    """Draw a step's number beside its link. On a short link it would hide the node names."""
    x, y = curve[-1] - curve[0]
    aside = _ASIDE_PT * np.array([-y, x]) / (np.hypot(x, y) or 1)
    middle = curve[len(curve) // 2]
    axes.annotate(str(step), tuple(middle), tuple(aside), textcoords="offset points", **_NUMBER)


def _curve(start: Floats, end: Floats, earlier_parallels: int) -> Floats:
    """Straight for the first link between two nodes, then bowed to either side in turn."""
    along, (x, y) = np.linspace(0, 1, 17 if earlier_parallels else 3)[:, None], end - start
    bend = _BEND * ((earlier_parallels + 1) // 2) * (-1) ** earlier_parallels
    curve: Floats = (
        start + along * (end - start) + 2 * along * (1 - along) * bend * np.array([-y, x])
    )
    return curve


def _places(topology: Topology) -> dict[str, Floats]:
    """Node positions: the file's if most nodes have one, and a spring layout for the rest."""
    graph = nx.Graph()
    graph.add_nodes_from(topology.nodes)
    graph.add_edges_from((link.source, link.target) for link in topology.links)
    known = {node.id: node.pos for node in topology.nodes.values() if node.pos}
    if 2 * len(set(known.values())) <= len(graph):
        return dict(nx.spring_layout(graph, iterations=200, seed=1))
    start = nx.rescale_layout_dict(known)
    return dict(nx.spring_layout(graph, k=0.05, pos=start, fixed=list(known), seed=1))
