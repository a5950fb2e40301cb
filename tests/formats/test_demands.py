import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.formats.demands import read_demands
from provisioner_app.formats.topology import load_topology
from tests.formats.samples import COAST_DEMANDS, SAMPLES, sample

COAST = load_topology(SAMPLES / "coast.json")
LIST, MATRIX, SNDLIB = sample("demands.csv"), sample("matrix.csv"), sample("coast.txt")


@pytest.mark.parametrize(
    "content",
    [
        LIST,
        LIST.replace("source,destination,demand", "From,To,Gbit/s"),
        LIST.replace("40", "15\nÅrhus,NO,25\nNO,NO,7\nKiel,NO,0"),
        ("Traffic in March\n\n" + LIST.replace(",", ";").replace(".", ",")).encode("utf-16"),
        MATRIX,
        MATRIX.replace("\n", ",notes\n"),
        "from/to" + MATRIX.replace(",0", ",").replace(",", "\t"),
        MATRIX.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
        SNDLIB,
        SNDLIB[: SNDLIB.index("LINKS")] + "LINKS (\n)\n" + SNDLIB[SNDLIB.index("DEMANDS") :],
        sample("coast.xml"),
        sample("coast-node-link.json"),
    ],
    ids=lambda content: repr(content[:12]),
)
def test_every_form_gives_the_same_demands_in_the_same_order(saved, content):
    assert list(read_demands(saved("a", content), COAST).items()) == sorted(COAST_DEMANDS.items())


def test_a_matrix_of_numbered_nodes(saved):
    demands = read_demands(saved("a", ",1,2,3\n1,0,2,3\n3,1,0,0"), load_topology("usnet"))
    assert demands == {("1", "2"): 2, ("1", "3"): 3, ("3", "1"): 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LIST.replace("Kiel", "Bonn"), "line 3: .*'Bonn' is not a node"),
        (LIST.replace("40", "-40"), "line 4: the demand -40.0 is not a number from 0"),
        (LIST.replace("40", "many"), "line 4: 'many' is not a number"),
        (LIST.replace("demand", "day,demand"), "line 1: expected three columns"),
        (MATRIX.replace("Kiel", "KIEL"), "line 2: .*did you mean 'Kiel'"),
        (MATRIX.replace("\nKiel", "\nNO"), "line 5: 'NO' heads two rows"),
        (MATRIX.replace(",Kiel", ",NO"), "line 1: a node heads two columns"),
        (SNDLIB.replace("Kiel", "Bonn"), "'Bonn' has demands, but is not a node"),
        (sample("coast.json"), "no demand above zero"),
        ("0,1\n1,0", "line 1: expected the header"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_faults(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_demands(saved("a", content), COAST)
