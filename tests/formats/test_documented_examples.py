import re
from pathlib import Path

import pytest
import yaml

from provisioner_app.api.auth.tokens import Tokens
from provisioner_app.control.state.state import State
from provisioner_app.formats.demands import read_demand_series, read_demands
from provisioner_app.formats.service_classes import load_service_classes
from provisioner_app.formats.state_file import read_state
from provisioner_app.formats.topology import load_topology, topology_from_document
from provisioner_app.formats.trace import read_trace
from tests.formats.test_demands import line_of
from tests.manual.blocks import block_with

PAGE = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
READERS = {
    "Topologies": lambda path: load_topology(path).link("Kiel-Malmö").delay_ms in (1.55, 1.6),
    "Traces": lambda path: min(read_trace(path)).asked.bandwidth == 4e9,
    "Demands": lambda path: read_demands(path, load_topology("usnet"))["1", "24"] == 12.5,
    "Tokens": lambda path: tokens_in(path).caller("a-long-random-secret").name == "noc",
    "Service classes": lambda path: load_service_classes(path)["gold"].min_share == 0.9,
    "State files": lambda path: read_state(path).network.connections[2].throttled,
}


def tokens_in(path):
    topology = yaml.safe_load(block_with("guides/practice.md", "nodes:").text)
    return Tokens(path, State(topology_from_document(topology), (1, 4094)), 1.0)


@pytest.mark.parametrize("heading", READERS)
def test_the_examples_in_the_manual_are_read(saved, heading):
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    examples = re.findall(r"```(?!text)(\w+)\n(.*?)```", section, re.DOTALL)
    assert examples
    for suffix, text in examples:
        assert READERS[heading](saved(f"example.{suffix}", text))


def test_the_example_of_a_series_is_read(saved):
    text = re.findall(r"```text\n(.*?)```", PAGE.split("### A series of")[1], re.DOTALL)[0]
    series = read_demand_series(saved("a", text), line_of("A", "B", "C"))
    assert [matrix["A", "B"] for matrix in series.matrices] == [70, 60]


def test_the_example_of_ports_is_read(saved):
    page = (Path(__file__).parents[2] / "docs" / "ports.md").read_text(encoding="utf-8")
    topology = load_topology(saved("example.yaml", re.findall(r"```yaml\n(.*?)```", page, re.S)[0]))
    assert topology.ports["Oslo:acme"].capacity_bps == 10**10
