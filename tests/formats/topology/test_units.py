"""Capacities by other names and in other units, and the links of networkx 1."""

import json

import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.formats.topology import read_topology
from tests.formats.samples import sample

GBIT = 10**9


@pytest.fixture
def read(saved):
    def read_link(link, *options, **top):
        links = [{"source": "x", "target": "y", **link}]
        document = {"nodes": [{"id": n, "pos": [0, 0]} for n in "xy"], "links": links, **top}
        topology, warnings, _ = read_topology(saved("a", json.dumps(document)), *options)
        return topology.links[0].capacity_bps, " ".join(warnings)

    return read_link


@pytest.mark.parametrize(
    ("link", "top"),
    [
        ({"bw": "4Gbps"}, {"graph": {}}),
        ({"link_capacity": 4e9}, {"graph": {}}),
        ({"capacity_gbps": 4}, {}),
        ({"bandwidthMbps": 4000}, {"graph": {}}),
        ({"capacity": 4, "unit": "Gbit/s"}, {"graph": {}}),
        ({"capacity": 4000}, {"capacity_unit": "Mbps"}),
        ({"bw": 4}, {"graph": {"bw_unit": "G"}}),
        ({"capacity": 4}, {"graph": {"units": {"length": "km", "capacity": "Gbps"}}}),
        ({"capacity": 4e9, "unit": "m"}, {"graph": {"units": "km"}}),
        ({"capacity": "4G", "speed": "fast"}, {"capacity_unit": "Mbps", "graph": {}}),
        ({"LinkSpeedRaw": 4e9}, {"graph": {"unit": "Mbps"}}),
    ],
)
def test_a_unit_is_honoured_wherever_the_file_states_it(read, link, top):
    assert read(link, **top) == (4 * GBIT, "")


def test_the_option_is_only_for_numbers_with_no_unit(read):
    assert read({"capacity": 4000}, None, "Mbps") == (4 * GBIT, "")
    assert read({"bw": 4000}, None, "Mbps", graph={}) == (4 * GBIT, "")
    unused = 4 * GBIT, "Did not use the unit Mbps: no capacity in the file lacks one."
    assert read({"capacity": "4G"}, None, "Mbps") == unused
    assert read({"capacity": 4}, None, "Mbps", capacity_unit="Gbps") == unused
    rate, warning = read({"capacity": 4000})
    assert (rate, "--capacity-unit" in warning) == (4000, True)


def test_a_small_bw_with_no_unit_is_named_and_not_guessed(read):
    with pytest.raises(InputError, match=r"missing.*Passed over 'bw'.*--capacity-unit"):
        read({"bw": 10}, graph={})
    rate, warning = read({"bw": 10}, GBIT, graph={})
    assert (rate, "Passed over 'bw'" in warning) == (GBIT, True)


@pytest.mark.parametrize(
    ("link", "message"),
    [
        ({"capacity": 2.5}, "the unit of 2.5 is missing"),
        ({"capacity_MBps": 100}, "bytes"),
        ({"capacity": 80, "capacity_unit": "waves"}, "'waves' is not a unit"),
    ],
)
def test_a_doubtful_unit_is_refused(read, link, message):
    with pytest.raises(InputError, match=message):
        read(link, GBIT, graph={})


@pytest.mark.parametrize(
    "content",
    [
        'graph [ capacity_unit "Gbps" node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 bw 4 ]]',
        """<graphml><graph><data key="unit">Gbps</data><node id="0"/><node id="1"/>
        <edge source="0" target="1"><data key="capacity">4</data></edge></graph></graphml>""",
    ],
)
def test_a_graphs_unit_in_gml_and_graphml(saved, content):
    assert read_topology(saved("a", content)).topology.links[0].capacity_bps == 4 * GBIT


@pytest.mark.parametrize(
    ("unit", "option", "rate"),
    [("unit = BITSPERSEC", None, 155), ("unit = GBITSPERSEC", "kbps", 155e9), ("", "kbps", 155e3)],
)
def test_sndlibs_units(saved, unit, option, rate):
    text = sample("coast.txt").replace("unit = MBITPERSEC", unit)
    assert read_topology(saved("a", text), None, option).topology.links[-1].capacity_bps == rate


@pytest.mark.parametrize(
    ("ids", "graph", "ends", "warning"),
    [
        ([7, 0, 1], [], "7-0 0-1", "as positions"),
        (["x", "y", "z"], {}, "x-y y-z", "as positions"),
        ([1, 2, 3], {}, "1-2 2-3", "as positions"),
        ([2, 1, 0], {}, "1-2 0-1", "their order suggests positions"),
        ([0, 1, 2], [], "0-1 1-2", None),
    ],
)
def test_networkx_1_gave_the_ends_as_positions(saved, ids, graph, ends, warning):
    nodes = [{"id": each, "pos": [0, 0]} for each in ids]
    links = [{"source": n, "target": n + 1, "capacity": "1G"} for n in range(2)]
    document = {"graph": graph, "nodes": nodes, "links": links}
    topology, warnings, _ = read_topology(saved("a", json.dumps(document)))
    assert " ".join(link.id for link in topology.links) == ends
    assert [warning in each for each in warnings] == ([True, False] if warning else [])
