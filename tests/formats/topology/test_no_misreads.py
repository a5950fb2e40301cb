"""Files that could be read in two ways are read rightly, or refused with the way to choose."""

import json

import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.formats.topology import load_topology, read_topology

GBIT = 10**9
PLACES = "1 500 20\n2 310 88\n3 45 61\n4 9 9\n"
LINKS = "1 2 30\n2 3 14\n"


def ends(topology):
    return " / ".join(f"{link.source} > {link.target}" for link in topology.links)


@pytest.mark.parametrize(
    ("content", "links"),
    [
        (
            "Bath,+UK1 York,+UK2 3\nYork,+UK2 Cork,+IE3 1.5",
            "Bath,+UK1 > York,+UK2 / York,+UK2 > Cork,+IE3",
        ),
        ("Bath,UK York,UK\nYork,UK Cork", "Bath,UK > York,UK / York,UK > Cork"),
        ("Ours, in May, by Jo, v2\nA,x B,y\nB,y C,z", "A,x > B,y / B,y > C,z"),
        ("New York,Troy,1G\nNew York,Troy,2G", "New York > Troy / New York > Troy"),
        ('a,1 b,2 "1 Gbps" old\nb,2 c,3 2G new', "a,1 > b,2 / b,2 > c,3"),
        ("A|B|dark fibre", "A > B"),
        ('A,"New York"\nA,"Los Angeles"', "A > New York / A > Los Angeles"),
        ("a;1 b;2 10G", "a;1 > b;2"),
        ("a|1 b|2\nb|2 c|3", "a|1 > b|2 / b|2 > c|3"),
        ("source target\nHub,N Bath,UK", "Hub,N > Bath,UK"),
        ("source,target\nHub 1,Site 2", "Hub 1 > Site 2"),
        ("Site 1,Site 2\nSite 2,Site 3", "Site 1 > Site 2 / Site 2 > Site 3"),
        ("Hub 1,Site 2\nHub 1,Site 3", "Hub 1 > Site 2 / Hub 1 > Site 3"),
        ("New York,Salem\nNew York,Troy", "New York > Salem / New York > Troy"),
        ("New York,Salem,10G", "New York > Salem"),
        ("A, B, 10G\nB, C, 10G", "A > B / B > C"),
        ("Bath, UK\tYork, UK\nYork, UK\tCork", "Bath, UK > York, UK / York, UK > Cork"),
        ("New York\t\tSalem\t1G\nSalem\t\t\tTroy\t1G", "New York > Salem / Salem > Troy"),
    ],
)
def test_names_that_hold_a_delimiter(saved, content, links):
    assert ends(load_topology(saved("a", content), GBIT)) == links


@pytest.mark.parametrize(
    "content",
    [
        "src   dst   capacity\n\t\tA \t B\t\t 2G\n\t\tB \t C\t\t 2G",
        "src\t\tdst\tcapacity\nA\tB\t2G\nB\tC\t2G",
        "src\tdst\tcapacity\nA\t\tB\t\t2G\nB\t\tC\t\t2G",
        "src\tdst\tcapacity\nA\tB 2G\nB\tC 2G",
        "src\tdst\tkm\tnote\tcapacity\nA\tB\t\tx\t2G\nB\tC\t5\t\t2G",
        "\tA\tB\t2G\n\tB\tC\t2G",
        "A\tB 2G\nB\tC 2G",
        "A B\t2G\nB C\t2G",
        "A B 2G\nB\tC\t2G",
        "A\tB\t2G\nB C 2G",
    ],
)
def test_tabs_and_spaces_mixed(saved, content):
    topology = load_topology(saved("a", content))
    assert [(link.id, link.capacity_bps) for link in topology.links] == [
        ("A-B", 2 * GBIT),
        ("B-C", 2 * GBIT),
    ]


@pytest.mark.parametrize("counts", ["4 2\n", "4\n2\n", "# Inet\n4\t2\n"])
@pytest.mark.parametrize("delimiter", " \t,")
def test_nodes_and_then_links(saved, counts, delimiter):
    topology = load_topology(saved("a", counts + (PLACES + LINKS).replace(" ", delimiter)), GBIT)
    assert (ends(topology), list(topology.nodes)) == ("1 > 2 / 2 > 3", list("1234"))
    assert (topology.nodes["2"].pos, topology.links[0].delay_ms) == ((310, 88), None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLACES + LINKS, "line 1: .*or nodes with their positions; .*the line '4 2'"),
        ("Hub 1,Site 2", "line 1: this could link 'Hub 1' to 'Site 2', or .*add a header"),
        ("A B 1G\nB,C,1G\nC,D,1G", "line 1: this could be a title, or a link"),
        ("from\tto\tcapacity\nA\t\t1G\nB\tC\t1G", "line 2: expected two nodes"),
    ],
)
def test_a_table_that_could_be_read_in_two_ways(saved, content, message):
    with pytest.raises(InputError, match=message):
        load_topology(saved("a", content), GBIT)


@pytest.mark.parametrize("other", ["NEW YORK", "New\u00a0York", "New  York", "New York."])
def test_a_name_that_is_typed_in_two_ways(saved, other):
    warnings = read_topology(saved("a", f"from,to\nA,New York\n{other},A"), GBIT).warnings
    assert f"nearly the same: 'New York' and {other!r}" in warnings[0]


def test_links_above_the_header_are_named(saved):
    warnings = read_topology(saved("a", "oslo,rome\nsource,target\nwien,rome"), GBIT).warnings
    assert warnings[0].startswith("Passed over 1 line above the header (1)")


def test_a_header_or_a_suffix_chooses(saved):
    assert len(load_topology(saved("a", f"source target w\n{PLACES}{LINKS}"), GBIT).links) == 6
    assert ends(load_topology(saved("a.csv", "Hub 1,Site 2"), GBIT)) == "Hub 1 > Site 2"


@pytest.fixture
def read(saved):
    def read_json(nodes, links, capacity_bps=GBIT, **top):
        path = saved("a", json.dumps({"nodes": nodes, "links": links, **top}))
        return read_topology(path, capacity_bps)

    return read_json


@pytest.mark.parametrize(
    ("nodes", "link", "top"),
    [
        ([{"id": 1, "label": "A"}, {"id": 2, "label": "B"}], {"src": 1, "dst": 2}, {}),
        ([{"id": "A", "group": 1}, {"id": "B"}], {"source": "A", "target": "B", "value": 3}, {}),
        ([{"name": "A"}, {"name": "B"}], {"source": 0, "target": 1}, {}),
        ([{"name": "A"}, {"name": "B"}], {"from": "A", "to": "B", "length": 5}, {}),
        (["A", "B"], {"source": "A", "target": "B", "cost": 2}, {"description": "ours"}),
    ],
)
def test_plain_json_from_another_program(read, nodes, link, top):
    topology, warnings, _ = read(nodes, [link], **top)
    assert ends(topology) == "A > B"
    assert warnings[0].startswith("Read this as another program's file")


@pytest.mark.parametrize(
    ("node", "link", "top", "field"),
    [
        ({}, {"capcity": "1G"}, {}, "links.0.capcity"),
        ({}, {"lenght_km": 5}, {}, "links.0.lenght_km"),
        ({}, {"source_prot": 5}, {}, "links.0.source_prot"),
        ({}, {"bandwith": "1G"}, {}, "links.0.bandwith"),
        ({"dipd": 7}, {}, {}, "nodes.0.dipd"),
        ({"port": 7}, {}, {}, "nodes.0.port"),
        ({"dpid": 7}, {"colour": "red"}, {}, "links.0.colour"),
        ({}, {}, {"capacity_unti": "Gbps"}, "capacity_unti"),
    ],
)
def test_a_misspelt_field_of_ours_is_still_an_error(read, node, link, top, field):
    with pytest.raises(InputError, match=f"{field}: unknown field"):
        read([{"id": "A", **node}, "B"], [{"source": "A", "target": "B", **link}], **top)


def test_a_stray_field_renumbers_no_port(read):
    links = [{"source": "B", "target": "C"}, {"source": "A", "target": "B"}]
    topology, warnings, _ = read(list("ABC"), links, comment="new")
    assert topology.links == read(list("ABC"), links).topology.links
    assert "Passed over 'comment'" in warnings[0]


@pytest.mark.parametrize(
    "attribute", [{"rate": 5e6}, {"speed": 5e6}, {"bw": 5e6}, {"cap": 5e6}, {"rate": "5Mbps"}]
)
def test_a_guessed_attribute_never_overrides_the_option(read, attribute):
    links, name = [{"source": "A", "target": "B", **attribute}], repr(*attribute)
    topology, warnings, _ = read(list("AB"), links, graph={})
    assert topology.links[0].capacity_bps == GBIT
    assert f"Passed over {name}" in warnings[-2]
    topology, warnings, _ = read(list("AB"), links, None, graph={})
    assert topology.links[0].capacity_bps == 5e6
    assert warnings[-1] == f"Understood 2 nodes and 1 link, with capacities from {name}."


@pytest.mark.parametrize("top", [{"graph": []}, {"description": "plain"}])
def test_ids_and_positions_that_both_fit(read, top):
    nodes, links = [1, 2, 0], [{"source": 0, "target": 1}, {"source": 1, "target": 2}]
    with pytest.raises(InputError, match=r"ids, or positions .*link_ends"):
        read(nodes, links, **top)
    for choice, ids in (("ids", {"0-1", "1-2"}), ("positions", {"1-2", "2-0"})):
        assert {x.id for x in read(nodes, links, link_ends=choice, **top).topology.links} == ids
    ring = [*links, {"source": 2, "target": 0}]  # Both readings give the same network.
    assert len(read(nodes, ring, **top).topology.links) == 3


@pytest.mark.parametrize(
    ("content", "understood"),
    [
        ("A B 1G\nB C 1G", "3 nodes and 2 links, with capacities from column 3."),
        ("A B 7\nB A 7", "2 nodes and 1 link, with capacities from --capacity or the setting"),
        ("0 1G 0\n1G 0 1G\n0 1G 0", "3 nodes and 2 links, with capacities from the matrix's"),
        ("a,b,bw\nA,B,1G\nB,C,", "3 nodes and 2 links, with capacities from 'bw', and for 1 link"),
        ("from,to,capacity\nA,B,1G", None),
    ],
)
def test_after_a_guess_it_says_what_it_understood(saved, content, understood):
    last = read_topology(saved("a", content), GBIT).warnings[-1]
    assert last.startswith(f"Understood {understood}" if understood else "Did not use")
