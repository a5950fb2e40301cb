"""Tenants who want something for nothing, played through REST against a model of the money."""

import json
import tempfile
from collections import Counter
from itertools import count
from math import inf
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from provisioner_app.api.flask_app import create_app
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.switches.rules.builder import RuleBuilder
from tests.control.rig import G, Rig, caller
from tests.support.packets import Packet, deliver

PATHS = {"AB": ["AB", "ACDB"], "BA": ["BA", "BDCA"], "AD": ["ABD", "ACD"]}
CLASSES = ["interactive", "elastic", "background"]
QUOTAS = {
    "acme": {"max_bandwidth": 24 * G, "max_duration_s": 10**6},
    "zenith": {"max_connections": 3},
    "noc": {},
}
MATCHES = [None, {"protocol": "tcp"}, {"protocol": "udp"}]
MATCHES += [{"protocol": "tcp", "port": port} for port in (80, 443)]
MATCHES += [{"vlan": vlan} for vlan in range(1, 6)]
DAY_S = 86_400
PACKETS = [
    Packet(*ends, protocol, *ports)
    for ends in ("AB", "BA", "AD", "DA")
    for protocol, *ports in (
        ("udp", 1, 1),
        ("tcp", 1, 1),
        ("tcp", 80, 443),
        ("tcp", 443, 80),
        ("tcp", 80, 80),
    )
]

fields = {
    "bandwidth": st.sampled_from([6 * G, 12 * G, 9 * G, 18 * G, 3 * G, 1, 10**15]),
    "service_class": st.sampled_from(CLASSES),
    "duration_s": st.sampled_from([600, 5, None, 10**6, 3e9]),
    "route": st.sampled_from([0, 0, 1, None]),
    "avoid_nodes": st.sampled_from([None, ["C"]]),
    "max_hops": st.sampled_from([None, 2]),
    "movable": st.booleans(),
    "name": st.sampled_from(["x", "y"]),
}
operators_fields = {
    "price_per_gbit": st.sampled_from([0, 0.05, 1]),
    "blocking_cost": st.sampled_from([5, 0, 1000]),
    "min_bandwidth": st.sampled_from([G, None]),
}
required = ("bandwidth", "service_class", "duration_s", "route")
requests = st.tuples(
    st.sampled_from(list(QUOTAS)),
    st.sampled_from(["AB", "AB", "BA", "AD"]),
    st.sampled_from(MATCHES),
    st.fixed_dictionaries({name: fields[name] for name in required}),
    st.fixed_dictionaries({}, optional=operators_fields),
)


def some_of(strategies):
    names = st.lists(st.sampled_from(list(strategies)), min_size=1, max_size=2, unique=True)
    return names.flatmap(lambda each: st.fixed_dictionaries({n: strategies[n] for n in each}))


def with_path(terms, ends):
    terms = dict(terms)
    if "route" in terms:
        route = terms.pop("route")
        terms["path"] = None if route is None else list(PATHS[ends][route])
    return terms


def is_served(rig, body, tenant=None):
    asked = ConnectionRequest(**body)
    return bool(rig.controller.request(asked, caller(tenant), dry_run=True).connection)


class Site:
    """A controller in this process, behind its REST routes."""

    def __init__(self, store, folder, policy):
        files = {"tokens": folder / "tokens.json", "service_classes": folder / "classes.json"}
        self.rig = Rig(store, policy=policy, **files)
        self._client = create_app(self.rig.controller).test_client()

    def restart(self):
        self.rig.restart()
        self._client = create_app(self.rig.controller).test_client()

    def call(self, who, method, path, body=None, key=None):
        headers = {"Authorization": f"Bearer {who}-0123456789abcdef"}
        headers |= {"Idempotency-Key": key} if key else {}
        answer = self._client.open(f"/v1/{path}", method=method, json=body, headers=headers)
        assert answer.status_code < 500
        return answer.status_code, answer.get_json(force=True, silent=True)

    def get(self, path):
        return self.call("noc", "GET", path)[1]


class TenantsMachine(RuleBasedStateMachine):
    seen = Counter()  # What the runs came across, so that they cannot pass by doing nothing.

    @initialize(policy=st.sampled_from(["provisioner", "priced"]), rival=st.sampled_from([5, 7]))
    def start(self, policy, rival):
        self.scratch = tempfile.TemporaryDirectory()
        self.folder, self.policy = Path(self.scratch.name), policy
        tokens = [
            {"name": name, "token": f"{name}-0123456789abcdef", **quota}
            | ({"role": "tenant", "classes": CLASSES} if quota else {"role": "operator"})
            for name, quota in QUOTAS.items()
        ]
        (self.folder / "tokens.json").write_text(json.dumps({"tokens": tokens}))
        (self.folder / "classes.json").write_text("{}")
        self.site = Site(self.folder / "store.db", self.folder, policy)
        self.bodies = {}  # By id: the request that would ask for a connection's present terms.
        self.refused = {}  # By owner and packets: (penalty paid, until when, minimum, ends).
        self.revenue = self.penalties = 0.0
        self.last_request, self.keys = None, count()
        for ends in ("AB", "CD"):  # A hot network, whose prices lie among the classes'.
            terms = {"bandwidth": 17 * G, "min_bandwidth": 2 * G, "price_per_gbit": rival / 100}
            self.post("noc", ends, {"vlan": 99}, terms | {"path": list(ends)})
        if policy == "priced":  # It sets tolls only once it has enough to judge by.
            for port in range(1000, 1032):
                terms = {"bandwidth": G // 100, "service_class": CLASSES[port % 3]}
                self.post("noc", "CD", {"protocol": "udp", "port": port}, terms)
            for key in list(self.bodies)[2:]:
                del self.bodies[key]

    def teardown(self):
        if hasattr(self, "site"):
            self.site.rig.close()
            self.scratch.cleanup()

    def live(self):
        return {each["id"]: each for each in self.site.get("connections")["connections"]}

    def pick(self, number):
        live = self.live()
        ids = sorted(live.keys() & self.bodies.keys(), reverse=True)
        return live[ids[number % len(ids)]] if ids else None

    # Requests

    @rule(batch=st.lists(requests, min_size=1, max_size=3))
    def request(self, batch):
        for who, ends, match, terms, money in batch:
            terms = with_path(terms, ends) | (money if who == "noc" else {})
            self.last_request = who, ends, match, terms
            if self.post(*self.last_request) == 409:
                self.post(*self.last_request)

    @precondition(lambda self: self.last_request)
    @rule(disguise=st.sampled_from([{}, {"name": "other"}, {"bandwidth": 19 * G}]))
    def retry(self, disguise):
        who, ends, match, terms = self.last_request
        self.post(who, ends, match, terms | disguise)

    @rule()
    def retry_with_the_same_key(self):
        call, first_answer = self.last_call
        assert self.site.call(*call) == first_answer

    def post(self, who, ends, match, terms):
        body = {"source": ends[0], "destination": ends[1], "match": match, **terms}
        key = str(next(self.keys))
        status, answer = self.site.call(who, "POST", "connections", body, key)
        self.last_call = (who, "POST", "connections", body, key), (status, answer)
        if status == 201:
            self.bodies[answer["id"]] = body
        elif status == 409:
            self.seen[answer["reason"]] += 1
            if answer["reason"] in ("unprofitable", "no_capacity"):
                self.penalties += self.penalty_for(who, ends, body)
        return status

    def penalty_for(self, who, ends, body):
        """docs/money.md, worked out again from the request and the published classes."""
        terms = self.site.get("status")["service_classes"][body["service_class"]]
        min_bps = body.get("min_bandwidth") or max(1, round(body["bandwidth"] * terms["min_share"]))
        if min_bps > 20 * G:
            return 0.0
        is_tenant, now = who != "noc", self.site.rig.now
        hops = len(body["path"] if is_tenant and body["path"] else PATHS[ends][0]) - 1
        price = body.get("price_per_gbit", terms["price_per_gbit"] * hops**0.5)
        term_s = min(body["duration_s"] or 1800, DAY_S if is_tenant else inf)
        cost = body.get("blocking_cost", terms["blocking_share"] * price * min_bps / G * term_s)

        match = body["match"] or {}
        key = who, ends if "port" in match else frozenset(ends), str(match)
        self.refused = {k: each for k, each in self.refused.items() if each[1] > now}
        paid, until, least, _ = self.refused.get(key, (0, 0, 0, ends))
        if key in self.refused and cost <= paid:
            self.seen["free retry"] += 1
            return 0.0
        others = [each for k, each in self.refused.items() if k[0] == who and k != key]
        if is_tenant and (
            len(others) >= QUOTAS[who].get("max_connections", inf)
            or min_bps + sum(each[2] for each in others) > QUOTAS[who].get("max_bandwidth", inf)
            or any(min_bps + sum(o[2] for o in others if node in o[3]) > 40 * G for node in ends)
        ):
            return 0.0
        if is_tenant and cost and self.is_own_doing(who, body):
            return 0.0
        until = max(until, now + min(max(60, term_s), DAY_S))
        self.refused[key] = cost, until, max(min_bps, least), ends
        self.seen["penalty"] += cost > paid
        return cost - paid

    def is_own_doing(self, who, body):
        own = [each.id for each in self.site.rig.state.records_of(who)]
        return own and is_served(self.site.rig.twin(without=own), body, who)

    # Changes

    @rule(number=st.integers(0, 3), patches=st.lists(some_of(fields), min_size=1, max_size=3))
    def owner_changes(self, number, patches):
        for patch in patches:
            if old := self.pick(number):
                self.patch(old["tenant"] or "noc", old, patch)

    @rule(who=st.sampled_from(list(QUOTAS)), bandwidth=fields["bandwidth"])
    def start_small_and_grow(self, who, bandwidth):
        terms = {"bandwidth": G, "service_class": "interactive", "duration_s": 600, "route": 0}
        if self.post(who, "AB", {"vlan": 6}, with_path(terms, "AB")) == 201:
            self.patch(who, self.pick(0), {"bandwidth": bandwidth})

    @rule(number=st.integers(0, 3), patch=some_of(operators_fields))
    def operator_changes_its_own(self, number, patch):
        if (old := self.pick(number)) and not old["tenant"]:
            self.patch("noc", old, patch)

    def patch(self, who, old, patch):
        ends = old["source"] + old["destination"]
        if ends not in PATHS:
            return
        patch, before = with_path(patch, ends), self.live()
        stored = self.site.rig.store.load()
        status, new = self.site.call(who, "PATCH", f"connections/{old['id']}", patch)
        after = self.live()
        if status != 200:
            self.seen["change refused"] += status == 409
            assert after == before
            return
        body = self.bodies[old["id"]] = self.bodies[old["id"]] | patch
        self.check_untouched_terms(old, new, patch)
        if who != "noc" and body.get("path"):
            assert new["path"] == body["path"]
        if any(
            after[key]["bandwidth_bps"] < before[key]["bandwidth_bps"]
            for key in before.keys() - {old["id"]}
        ):
            self.seen["change throttled"] += 1
            # If it only gave rate up, `priced` may trade among the others, as after a release.
            shrank = new["path"] == old["path"] and new["bandwidth_bps"] < old["bandwidth_bps"]
            counted = before.keys() - {old["id"] if shrank else None}
            earned = [
                sum(each[key]["revenue_per_s"] for key in counted) for each in (before, after)
            ]
            assert earned[1] > earned[0], "it throttled others for no gain"
        if (
            new["requested_bps"] > old["requested_bps"]
            or new["min_bps"] > old["min_bps"]
            or (new["expires_at"] or inf) > (old["expires_at"] or inf)
            or new["price_per_gbit"] < old["price_per_gbit"]
        ):
            self.seen["change took more"] += 1
            assert self.new_request_is_served(stored, new, body), "two steps got more than one"

    def check_untouched_terms(self, old, new, patch):
        routing = {"path", "avoid_nodes", "max_hops"} if old["tenant"] else set()
        if not patch.keys() & {"service_class", "price_per_gbit", *routing}:
            assert new["price_per_gbit"] == old["price_per_gbit"], "its price changed"
        if not patch.keys() & {"service_class", "min_bandwidth", "bandwidth"}:
            assert new["min_bps"] == old["min_bps"], "its minimum changed"

    def new_request_is_served(self, stored, new, body):
        """On a twin of the controller as it was: release it, and ask for the terms that it got."""
        twin = self.site.rig.twin(without=[new["id"]], stored=stored)
        left_s = new["expires_at"] and new["expires_at"] - twin.now
        terms = {
            "min_bandwidth": new["min_bps"],
            "price_per_gbit": new["price_per_gbit"],
            "duration_s": min(left_s, DAY_S) if left_s and new["tenant"] else left_s,
            "blocking_cost": 0,
        }
        return is_served(twin, body | terms)

    @rule(number=st.integers(0, 3))
    def release(self, number):
        if (old := self.pick(number)) and old["id"] > 2:
            who = old["tenant"] or "noc"
            assert self.site.call(who, "DELETE", f"connections/{old['id']}")[0] == 204

    # The world

    @rule(seconds=st.sampled_from([1, 4, 90, 2000]))
    def time_passes(self, seconds):
        now = self.site.rig.now
        for each in self.live().values():
            self.revenue += each["revenue_per_s"] * min(seconds, (each["expires_at"] or inf) - now)
        self.site.rig.wait(seconds)

    @rule(step_s=st.sampled_from([3600, 0, -500]))
    def clock_steps(self, step_s):
        self.site.rig.clock_step_s = step_s
        self.site.rig.wait(0)

    @rule(price=st.sampled_from([0.01, 0.2]), share=st.booleans())
    def restart_with_another_tariff(self, price, share):
        terms = {"price_per_gbit": price} | ({"min_share": 0.25} if share else {})
        (self.folder / "classes.json").write_text(json.dumps(dict.fromkeys(CLASSES, terms)))
        before, self.site.rig.clock_step_s = self.live(), 0  # A start trusts the system clock.
        self.site.restart()
        self.site.rig.wait(0)
        terms = ("price_per_gbit", "min_bps", "blocking_cost", "expires_at")
        for key, each in self.live().items():
            assert [each[name] for name in terms] == [before[key][name] for name in terms]
        self.owner_changes(0, [{"name": "renamed"}])

    # What always holds

    @invariant()
    def no_quota_is_passed(self):
        live = self.live().values()
        for name, quota in QUOTAS.items():
            own = [each for each in live if each["tenant"] == name]
            assert len(own) <= quota.get("max_connections", inf), "quota"
            assert sum(c["requested_bps"] for c in own) <= quota.get("max_bandwidth", inf), "quota"
            assert all((c["duration_s"] or inf) <= quota.get("max_duration_s", inf) for c in own)

    @invariant()
    def no_tenant_takes_anothers_packets(self):
        """Traced through the flow tables: no packet fits the flows of both."""
        state, builder = self.site.rig.state, RuleBuilder(self.site.rig.topology)
        records = [each for each in state.records.values() if each.id in self.bodies]
        own = {
            name: [each for each in records if each.tenant == name] for name in ("acme", "zenith")
        }

        def carried(records):
            tables = {
                node: builder.whole_switch(node, [r for r in records if node in r.path.nodes])
                for node in state.topology.nodes
            }
            return {packet for packet in PACKETS if deliver(state.topology, tables, packet)}

        if all(own.values()):
            assert not carried(own["acme"]) & carried(own["zenith"]), "both claim one packet"

    @invariant()
    def penalties_are_the_models(self):
        assert self.site.get("status")["earnings"]["penalties"] == pytest.approx(self.penalties)

    @invariant()
    def revenue_is_the_models(self):
        assert self.site.get("status")["earnings"]["revenue"] == pytest.approx(self.revenue)

    @invariant()
    def usage_adds_up_to_the_revenue_wherever_it_is_split(self):
        split = (1000 + self.site.rig.now) / 2
        rows = [
            row
            for query in ("to", "from")
            for row in self.site.get(f"usage?{query}={split}")["usage"]
        ]
        assert sum(row["revenue"] for row in rows) == pytest.approx(self.revenue)


@pytest.mark.slow
@pytest.mark.parametrize("examples", [15, pytest.param(500, marks=pytest.mark.soak)])
def test_tenants_get_nothing_for_nothing(examples):
    TenantsMachine.seen.clear()
    run_state_machine_as_test(
        TenantsMachine, settings=settings(max_examples=examples, stateful_step_count=25)
    )
    print(TenantsMachine.seen)
    expected = {"quota", "conflict", "unprofitable", "change refused", "change took more"}
    rare = {"no_capacity", "penalty", "free retry", "change throttled"}
    assert set(+TenantsMachine.seen) >= expected | (rare if examples > 15 else set())
