"""The manual's pictures, as Graphviz source. Their figures come from running the code.

Each SVG holds the digest of its source, so a test can find an outdated one without Graphviz.
"""

import hashlib
import subprocess
from collections.abc import Iterator
from itertools import combinations, pairwise
from pathlib import Path
from statistics import fmean
from typing import get_args

from provisioner_app.control.model.connection_view import ConnectionState
from provisioner_app.core.decide import cag_export
from provisioner_app.core.decide.cag_search import View
from provisioner_app.core.decide.plan import CagStep, Plan
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.operations import admit, settle
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.order import Order
from provisioner_app.core.terms.tariff import Tariff
from provisioner_app.formats.state_file import read_state
from provisioner_app.formats.topology import topology_from_document
from provisioner_app.policies import policy_named

ROOT = Path(__file__).parents[2]

_GBIT, _DAY_S = 10**9, 86_400
_BLUE, _AMBER, _RED, _GREY = "#1565c0", "#ffe0a3", "#c62828", "#78909c"
_PALE_BLUE, _PALE_RED, _PALE_GREY = "#dcebfb", "#fde0e0", "#eceff1"
_CHOSEN = f'color="{_BLUE}" penwidth=3'
_LABEL = "shape=box color=white margin=0.03 width=0 height=0"
_STYLE = f"""
graph [fontname=Helvetica fontsize=12 pad=0.2]
node [fontname=Helvetica fontsize=12 shape=box style="rounded,filled" color="{_GREY}"
      fillcolor=white margin="0.15,0.08"]
edge [fontname=Helvetica fontsize=11 color="{_GREY}"]
"""


def outdated() -> dict[Path, str]:
    """The source of each picture whose file is missing, or was drawn from another source."""
    found = {}
    for lines in (_network, _cag, _states, _booking, _parts):
        path = ROOT / f"docs/images/{lines.__name__.strip('_')}.svg"
        source = "\n".join(["digraph picture {", _STYLE, *lines(), "}"])
        if not (path.exists() and _stamp(source) in path.read_text(encoding="utf-8")):
            found[path] = source
    return found


def draw(path: Path, source: str) -> None:
    subprocess.run([ROOT / "scripts/install-packages", "graphviz"], check=True)
    svg = subprocess.check_output(["dot", "-Tsvg"], input=source, encoding="utf-8")
    path.write_text(svg + _stamp(source), encoding="utf-8")


def _stamp(source: str) -> str:
    return f"<!-- `make docs` drew this from {hashlib.sha256(source.encode()).hexdigest()} -->\n"


def _example() -> tuple[Network, Contract, Plan]:
    situation = read_state(ROOT / "tests/data/worked-example.json")
    network, request = situation.network, situation.request
    return network, request, policy_named("provisioner").decide(network, request)


def _network() -> Iterator[str]:
    network, _, plan = _example()
    places: dict[str, tuple[float, float]] = {"A": (0, 1), "B": (1.5, 2), "C": (3.5, 2)}
    places |= {"D": (5.2, 2.4), "E": (6, 1), "F": (3.5, 0), "G": (1.5, 0)}
    yield "layout=neato; outputorder=edgesfirst; edge [dir=none]"
    for node, (x, y) in places.items():
        yield f'{node} [shape=circle margin=0.03 pos="{x},{y}!"]'
    for link in network.topology.links:
        names = [str(each.contract.name) for each in network.crossing([link.index])]
        style = _CHOSEN if link.index in plan.path.links else ""
        x, y = map(fmean, zip(places[link.source], places[link.target], strict=True))
        yield f"{link.source} -> {link.target} [{style}]"
        yield f'"{link.id}" [label="{" ".join(names) or "free"}" pos="{x:g},{y:g}!" {_LABEL}]'


def _cag() -> Iterator[str]:
    network, request, plan = _example()
    every = {each: cag_export.nodes_of(network, each) for each in cag_export.vertices(network)}
    in_view = set(cag_export.vertices(network, View(plan.rate_bps)))
    places = {"C1": "2,2.2", "C2": "3.9,3.3", "C3": "4.4,-0.7", "C4": "2,0", "C5": "6.2,3"}
    places |= {"C6": "4.4,0.55", "E-F": "5.2,1.75"}

    def name(vertex: CagStep) -> str:
        if vertex.kind == "link":
            return network.topology.links[vertex.key].id
        return str(network.connections[vertex.key].contract.name)

    def look(vertex: CagStep) -> str:
        title = f"{name(vertex)}: {'-'.join(every[vertex])}"
        if vertex not in in_view:
            return f'label="{title}\\nhas too little" style="rounded,dashed,filled"'
        if vertex.kind == "link":
            return f'label="Link {name(vertex)}\\nhas room: cost 0"'
        cost = network.connections[vertex.key].loss_per_s(plan.rate_bps)
        return f'label="{title}\\ncost {cost:g}"'

    yield "layout=neato; splines=true; edge [dir=none]"
    for vertex in every:
        style = f'{_CHOSEN} fillcolor="{_PALE_BLUE}"' if vertex in plan.cag_path else ""
        yield f'"{name(vertex)}" [{look(vertex)} pos="{places[name(vertex)]}!" {style}]'
    pairs = [(name(a), name(b)) for a, b in combinations(every, 2) if {*every[a]} & {*every[b]}]
    for end, place in ((request.source, "0,1.1"), (request.destination, "7.6,0.9")):
        yield f'{end} [shape=circle margin=0.03 pos="{place}!" {_CHOSEN}]'
        pairs += [(end, name(vertex)) for vertex in every if end in every[vertex]]
    path = [request.source, *map(name, plan.cag_path), request.destination]
    chosen = set(map(frozenset, pairwise(path)))
    left_out = {name(vertex) for vertex in every if vertex not in in_view}
    for one, other in pairs:
        style = "style=dashed" if {one, other} & left_out else ""
        yield f'"{one}" -> "{other}" [{_CHOSEN if {one, other} in chosen else style}]'


def _states() -> Iterator[str]:
    colours = {
        "scheduled": _PALE_GREY,
        "active": _PALE_BLUE,
        "throttled": _AMBER,
        "waiting": _PALE_RED,
    }
    yield 'rankdir=LR; compound=true; request [shape=plain label="A request\\nis served"]'
    yield 'subgraph cluster_up { label="Carrying traffic,\\nas room allows" style=rounded'
    yield f'color="{_GREY}"'
    yield "{ rank=same; active; throttled } }"
    for state in get_args(ConnectionState):
        yield f'{state} [fillcolor="{colours[state]}"]'
    yield """
    nodesep=0.6
    request -> scheduled [label="for later"]
    request -> active [label="for now" lhead=cluster_up]
    scheduled -> throttled [label="its start" lhead=cluster_up]
    active -> throttled [dir=both]
    active -> waiting [label="a failure\\nleaves no path" ltail=cluster_up]
    throttled -> waiting [label="a path\\nis found" ltail=cluster_up dir=back]
    """


def _booking() -> Iterator[str]:
    """Three requests, each beside the same booking. A day is 1.3 inches, and a Gbit/s 0.11."""
    days = ("Friday", "Saturday", "Sunday", "Monday", "Tuesday")
    booking = Order("A", "B", 8 * _GBIT, start_at=3 * _DAY_S, duration_s=_DAY_S)
    requests = {
        "1. Guaranteed 5,\\luntil Sunday night": Order("A", "B", 5 * _GBIT, duration_s=3 * _DAY_S),
        "2. Guaranteed 5,\\lwith no end": Order("A", "B", 5 * _GBIT),
        "3. Up to 5, at least 2,\\lwith no end": Order(
            "A", "B", 5 * _GBIT, min_bandwidth=2 * _GBIT
        ),
    }

    def box(row: int, day: float, length: float, low: float, high: float, look: str) -> str:
        place = f"{1.3 * (day + length / 2):g},{0.11 * (low + high) / 2 - 1.3 * row:g}"
        size = f"width={1.3 * length:g} height={0.11 * (high - low):g}"
        return f'"{place} {look.count("=")}" [pos="{place}!" {size} {look}]'

    yield "layout=neato; node [fixedsize=true style=filled]"
    for day, name in enumerate(days):
        yield box(0, day, 1, 10, 13, f'label="{name}" shape=none style=""')
    for row, (title, order) in enumerate(requests.items()):
        yield box(row, -1.5, 1.4, 0, 10, f'label="{title}\\l" shape=none style=""')
        yield box(row, 0, len(days), 0, 10, 'label=""')
        yield box(row, len(days), 0.7, 8, 10, 'label="10 Gbit/s" shape=none style=""')
        yield box(row, 3, 1, 2, 10, f'label="Booked: 8" fillcolor="{_PALE_GREY}"')
        rates = _rate_each_day(booking, order, len(days))
        if not rates:
            blocked = f'style=dashed color="{_RED}" fontcolor="{_RED}"'
            yield box(
                row,
                0,
                len(days),
                0,
                5,
                f'label="  Blocked, since 5 + 8 is more than 10\\l" {blocked}',
            )
        for day, rate in enumerate(rates):
            colour = _PALE_BLUE if rate == order.bandwidth else _AMBER
            if rate:
                look = f'label="{rate / _GBIT:g}" fillcolor="{colour}"'
                yield box(row, day, 1, 0, rate / _GBIT, look)


def _rate_each_day(booking: Order, order: Order, days: int) -> list[int]:
    """The order's rate at each noon, on a link of 10 Gbit/s. The list is empty if it is blocked."""
    link = {"source": "A", "target": "B", "capacity": "10Gbps"}
    network = Network(topology_from_document({"nodes": ["A", "B"], "links": [link]}))
    policy, tariff = policy_named("provisioner"), Tariff(network.routes)
    admit(network, policy, 1, tariff.contract(booking, now=0))
    if not admit(network, policy, 2, tariff.contract(order, now=0)).served:
        return []
    rates = []
    for day in range(days):
        network.now = (day + 0.5) * _DAY_S
        settle(network, policy)
        rates.append(network.connections[2].rate_bps if 2 in network.connections else 0)
    return rates


def _parts() -> Iterator[str]:
    jobs = {
        "api": "tokens and routes",
        "control": "the one writer, and the state",
        "core": "contracts and the ledger",
        "policies": "whom to throttle",
        "switches": "flows and queues",
        "store": "documents",
    }
    yield f'subgraph cluster {{ label="The controller\'s process" labeljust=l color="{_GREY}"'
    for package, job in jobs.items():
        yield f'{package} [label=<<b>{package}</b><br/>{job}> fillcolor="{_PALE_BLUE}"]'
    yield f"""}}
    caller [label="A caller: curl, the command,\\nthe client or the web page"]
    simulation [label=<<b>simulation</b><br/><b>planning</b>> fillcolor="{_PALE_BLUE}"]
    caller -> api [label=" 1. request\\l 7. answer\\l" dir=both]
    api -> control [label=" 2. wait for a turn"]
    control -> core [label=" 3. decide"]
    control -> switches [label=" 4. make\\l 6. break\\l"]
    control -> store [label=" 5. record"]
    core -> policies [label=" ask for a plan"]
    policies -> "Open vSwitch" [style=invis]
    policies -> "SQLite or etcd" [style=invis]
    switches -> "Open vSwitch" [label=" OpenFlow,\\l OVSDB\\l"]
    store -> "SQLite or etcd"
    simulation -> core [style=dashed]
    """
