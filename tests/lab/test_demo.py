"""`provisioner lab up --demo`, which is what `make run` runs."""

import json
import re
import shlex
import signal

import pytest

from provisioner_app.formats.values.rates import parse_rate
from tests.support.lab import Lab, topology_of
from tests.support.lab_controller import Rest
from tests.support.needs import need_programs
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

PAGE = "The controller's page: http://127.0.0.1:8080/\n"


def test_it_shows_a_throttle_and_stays_busy():
    need_programs("curl")
    with Lab("usnet", options=["--demo"]) as lab:
        lab.wait_for_output(PAGE)
        output = lab.output()
        assert output.endswith(PAGE)

        old, new = output.partition("MEASURED AFTER\n")[2].splitlines()[:2]
        name = old.split()[0]
        booked, measured, cut_to, throttled = map(parse_rate, re.findall(r"\S+ \wbit/s", old))
        new_booked, new_measured = map(parse_rate, re.findall(r"\S+ \wbit/s", new))
        assert f"by throttling {name} from" in output
        assert cut_to <= 0.7 * booked
        # The demo measures once and prints what it gets, however busy the machine is.
        on_the_wire = [rate / 1000 for rate in (booked, cut_to, new_booked)]
        assert [measured, throttled, new_measured] == pytest.approx(on_the_wire, rel=0.2)

        curl, ping = (shlex.split(line) for line in re.findall(r"^  (\w.*)", output, re.M)[-2:])
        served = json.loads(lab.run(*curl, "--noproxy", "*").stdout)
        assert served["decision"]["outcome"] == "served"
        lab.run(*ping[1:])

        controller = Rest(lab.namespace)
        wait_for(lambda: controller.connections()[-1]["id"] > served["id"], "another request", 90)
        wait_for(
            lambda: any(k["measured_bps"] for k in controller.get("/v1/links").json()["links"]),
            "traffic on the page",
            90,
        )
        assert lab.stop(signal.SIGINT) == 0
        assert lab.namespace.interfaces() == {"lo"}


@pytest.fixture(scope="module")
def without_throttles():
    """The demo under a policy that never throttles, on a line that begins with a transit node."""
    topology = topology_of("A-B B-C")
    topology["nodes"][0]["transit"] = True
    topology["nodes"][1]["ports"] = [{"name": "acme", "prefixes": ["192.0.2.0/24"]}]
    with Lab(topology, options=["--demo"], environment={"PROVISIONER_POLICY": "baseline"}) as lab:
        lab.wait_for_output(PAGE)
        return lab.output(), Rest(lab.namespace).connections()


def test_it_says_so_if_the_policy_never_throttles(without_throttles):
    output, _ = without_throttles
    assert "No request that was tried" in output


def test_it_asks_only_between_nodes_that_have_a_default_port(without_throttles):
    _, connections = without_throttles
    assert {each["source"] for each in connections} == {"B", "C"}
