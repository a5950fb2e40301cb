"""A real Prometheus, on deploy/'s files, watches real switches through a crunch and failures."""

import re
import shutil
import subprocess
import time
from contextlib import closing, suppress
from math import isfinite

import pytest
import requests
import yaml

from provisioner_app.store import open_store
from tests.monitoring.deployment import DEPLOY, alerts, dashboards, read_yaml
from tests.support.lab import Lab, topology_of
from tests.support.lab_controller import Rest
from tests.support.needs import need_programs
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

JOB, TOKEN = "provisioner", "scraper-0123456789abcdef"
FAULTY_TOKENS = f"""tokens:
  - {{name: prometheus, role: read-only, token: {TOKEN}}}
  - {{name: acme, role: tenant, token: acme-0123456789abcdef, nodes: [A, nowhere]}}
"""
# These need a tenant's token and a transfer, which only the second network gets.
SECOND_PANELS = {"Tenants nearest their quota", "Least time that a transfer has to spare"}
VARIABLES = {"$job": JOB, "$__rate_interval": "10m", "$__range": "1h"}


class Prometheus(Rest):
    """It runs in the lab's namespace. Only the intervals and a second job differ from deploy/."""

    def __init__(self, lab, second_target):
        super().__init__(lab.namespace, 9090)
        config = read_yaml("prometheus/prometheus.yml")
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        second = {"job_name": "provisioner-2", "static_configs": [{"targets": [second_target]}]}
        config["scrape_configs"].append(second | {"authorization": {"credentials": TOKEN}})
        (lab.scratch / "prometheus.yml").write_text(yaml.safe_dump(config))
        shutil.copy(DEPLOY / "prometheus" / "alerts.yml", lab.scratch)
        flags = "--config.file=prometheus.yml", "--web.listen-address=127.0.0.1:9090"
        lab.namespace.popen("prometheus", *flags, "--storage.tsdb.path=tsdb", cwd=lab.scratch)

    def query(self, expression, label=None, **options):
        """{the label's value: the series' value}"""
        for variable, value in VARIABLES.items():
            expression = expression.replace(variable, value)
        answer = self.get("/api/v1/query", params={"query": expression, **options})
        assert answer.ok, answer.text
        series = answer.json()["data"]["result"]
        return {each["metric"].get(label): float(each["value"][1]) for each in series}

    def value(self, expression, **options):
        return self.query(expression, **options).get(None)

    def next_scrape(self):
        """Wait for a scrape that begins after now, and return its time."""
        now = time.time()

        def scraped():
            with suppress(requests.ConnectionError):
                latest = self.answers("/-/ready") and self.value("timestamp(provisioner_cag_edges)")
                return latest and latest > now and latest

        return wait_for(scraped, "a scrape", timeout=120, interval=0.2)

    def wait_for_alerts(self, *names):
        """Until Prometheus itself has found each one's expression true."""

        def raised():
            return {f"Provisioner{name}" for name in names} <= set(
                self.query("ALERTS", "alertname")
            )

        wait_for(raised, f"the alerts {names}", timeout=120, interval=0.2)
        return {f"Provisioner{name}" for name in names}


def panels():
    """{title: [expression]}"""
    return {
        panel["title"]: [target["expr"] for target in panel["targets"]]
        for dashboard in dashboards().values()
        for panel in dashboard["panels"]
    }


def test_every_query_and_alert_gives_data_and_the_totals_agree_with_rest():
    need_programs("prometheus", "promtool")
    # Without the classifier, the userspace datapath's packets bypass their queues.
    topology = topology_of("A-B B-C C-D")
    topology["nodes"][1]["ports"] = [{"name": "acme", "capacity": "10G"}]
    with Lab(topology, classifier=False) as lab:
        prometheus = Prometheus(lab, "127.0.0.1:8081")
        # The second network's controller has no etcd to reach, and a fault in its token file.
        (tokens := lab.scratch / "tokens.yaml").write_text(FAULTY_TOKENS)
        lost = lab.start_controller(
            1, wait=False, store="etcd://127.0.0.1:2379", dataplane="none", tokens=tokens
        )
        controller = lab.start_controller(stats_interval_s=0.5, lend_idle=True)
        prometheus.next_scrape()
        # Some are pending while the switches connect.
        wait_for(lambda: not prometheus.query('ALERTS{job="$job"}'), "no alert on a sound network")

        crunch(lab, controller)
        raised = prometheus.wait_for_alerts(
            "ResourceCrunch", "NotReady", "StoreFailing", "TokenFileFaulty"
        )
        with lab.flow("A", "C", udp_bps=2e6):
            raised |= prometheus.wait_for_alerts("EnforcementNotWorking")
            check_panels_have_data(prometheus, panels().keys() - SECOND_PANELS, JOB)
        check_totals(prometheus, controller)
        check_conventions(controller.get("/metrics").text)

        lost.kill()
        with closing(open_store(store := str(lab.scratch / "ahead.db"))) as ahead:
            ahead.commit({("meta", "totals"): {"earnings": {"as_of": time.time() + 3600}}})
        (failing := lab.scratch / "failing.py").write_text("decide = lambda *_: 1 / 0")
        del lost.settings["tokens"]
        lost.settings |= {"store": store, "policy": failing}
        lost.start(wait=False)
        wait_for(lambda: lost.answers("/readyz"), "the second controller")
        lost.post("/v1/connections", {"source": "A", "destination": "B", "bandwidth": "1G"})
        raised |= prometheus.wait_for_alerts("ClockStepped", "PolicyFailing")
        lost.kill()
        raised |= promises_in_trouble(lab, prometheus, lost)
        lab.vsctl("remove", "Bridge", "s1", "other_config", "disable-in-band")
        raised |= prometheus.wait_for_alerts("SwitchSetUpWrongly")
        controller.connect("B", "C", "1Mbps", start_at=time.time() + 600, match={"vlan": 9})
        lab.cut("B-C")
        raised |= prometheus.wait_for_alerts("PromiseAtRisk")
        stranger = "add-br x -- set Bridge x datapath_type=netdev protocols=OpenFlow13 "
        lab.vsctl(*(stranger + "-- set-controller x tcp:127.0.0.1:6653").split())
        with lab.detached("D"):
            raised |= prometheus.wait_for_alerts(
                "LinkDown", "ConnectionsDown", "SwitchAway", "TopologyMismatch", "ControllerDown"
            )
        assert raised == set(alerts())


def crunch(lab, controller):
    """Two requests fit, one throttles, one is blocked. A conflict and a dry run do not count."""
    controller.connect("A", "C", "20G", service_class="background")
    controller.connect("C", "D", "1G", service_class="elastic")
    controller.connect("A", "B", "5G", service_class="interactive")
    too_much = {"source": "B", "destination": "C", "bandwidth": "19G", "blocking_cost": 7}
    for path, asked in (
        ("/v1/connections", too_much),
        ("/v1/connections?dry_run=true", too_much),
        ("/v1/connections", too_much | {"source": "A"}),
    ):
        assert controller.post(path, asked).status_code == 409
    lab.ofctl("del-flows", "D")


def promises_in_trouble(lab, prometheus, second):
    """A tenant with a quota has a transfer, and maintenance takes a connection's only backup."""
    (tokens := lab.scratch / "sound.yaml").write_text(
        FAULTY_TOKENS.replace("read-only", "operator").replace(
            "nodes: [A, nowhere]", "max_bandwidth: 4G"
        )
    )
    (ring := lab.scratch / "ring.yaml").write_text(yaml.safe_dump(topology_of("A-B B-C C-A")))
    del second.settings["policy"]
    second.settings |= {"store": lab.scratch / "ring.db", "tokens": tokens, "topology": ring}
    second.start(wait=False)
    wait_for(lambda: second.answers("/readyz"), "the second controller")
    asked = {"source": "A", "destination": "B", "bandwidth": "1G"}
    for path, body in (
        ("connections", asked | {"protected": True, "match": {"vlan": 9}}),
        (
            "connections",
            asked | {"tenant": "acme", "volume": "1TB", "deadline": time.time() + 9000},
        ),
        ("maintenance", {"links": ["B-C"], "duration_s": 3600}),
    ):
        assert second.post(f"/v1/{path}", body, headers={"Authorization": f"Bearer {TOKEN}"}).ok
    raised = prometheus.wait_for_alerts("ProtectionLost")
    check_panels_have_data(prometheus, SECOND_PANELS, "provisioner-2")
    assert prometheus.query("provisioner_tenant_quota_used_ratio", "tenant") == {"acme": 0.25}
    second.kill()
    return raised


def check_panels_have_data(prometheus, titles, job):
    prometheus.next_scrape()
    for title in titles:
        for expression in panels()[title]:
            values = prometheus.query(expression.replace("$job", job)).values()
            assert values and all(map(isfinite, values)), (title, expression)
    for dashboard in dashboards().values():
        asked = dashboard["templating"]["list"][1]["query"]
        assert JOB in prometheus.query(*re.fullmatch(r"label_values\((.*), (.*)\)", asked).groups())


def check_totals(prometheus, controller):
    before = controller.get("/v1/status").json()["earnings"]
    moment = prometheus.next_scrape()
    shown = {
        title: prometheus.value(expressions[0], time=moment)
        for title, expressions in panels().items()
    }
    status = controller.get("/v1/status").json()
    after, links = status["earnings"], controller.get("/v1/links").json()["links"]

    def of_job(expression, label=None):
        return prometheus.query(expression.replace("{", '{job="$job", '), label)

    # Revenue never stops, so a scrape's figure lies between two of REST's.
    assert before["profit"] < shown["Profit in all"] < after["profit"]
    assert shown["Profit in this period"] == pytest.approx(shown["Profit in all"])
    assert 0 < before["given_up"] < shown["Given up in this period"] < after["given_up"]
    assert shown["Penalties in this period"] == after["penalties"] == 7
    assert shown["Crunched share"] == status["crunch"]["share"] == 0.5
    assert shown["Throttled connections"] == status["connections"]["throttled"] == 1
    assert shown["All links together"] == sum(link["capacity_bps"] for link in links)
    assert shown["CAG edges"] == controller.get("/v1/cag").json()["edge_count"]
    assert (shown["Controllers ready"], shown["Switches out of sync"], shown["Switches"]) == (
        1,
        0,
        4,
    )
    assert of_job("provisioner_connections{}", "state") == status["connections"]
    outcomes = of_job("sum by (outcome) (provisioner_requests_total{})", "outcome")
    assert outcomes == {"served": after["requests"] - after["blocked"], "blocked": 1}
    assert of_job("sum(provisioner_crunched_requests_total{})")[None] == after["crunched"] == 2
    assert of_job("provisioner_throttles_total{}")[None] == 1
    assert of_job("provisioner_install_duration_seconds_count{}")[None] == 3
    repaired = sum(each["count"] for each in status["repairs"])
    assert of_job("sum(provisioner_repairs_total{})")[None] == repaired > 0
    for rate in ("allocated", "degradable"):
        scraped = of_job(f"8 * provisioner_link_{rate}_bytes_per_second{{}}", "link")
        assert scraped == {link["id"]: link[f"{rate}_bps"] for link in links}


def check_conventions(metrics):
    subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True, check=True)
    names = set(re.findall(r"^# TYPE (provisioner_\w+)", metrics, re.MULTILINE))
    manual = (DEPLOY.parent / "docs" / "monitoring.md").read_text()
    assert {name for name in {*names, *alerts()} if f"`{name}`" not in manual} == set()
