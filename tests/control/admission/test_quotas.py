"""The limits in a tenant's token."""

import pytest

from tests.control.rig import G, Rig, caller


@pytest.mark.parametrize(
    ("quota", "asked"),
    [
        ({"max_bandwidth": 10 * G}, {"gbps": 5, "duration_s": 60}),
        ({"max_connections": 1}, {"gbps": 1, "duration_s": 60}),
        ({"max_duration_s": 60}, {"gbps": 1, "duration_s": 61}),
        ({"max_duration_s": 60}, {"gbps": 1}),
    ],
)
def test_past_a_quota_a_request_is_refused_at_no_cost(quota, asked):
    rig, tenant = Rig(), caller("acme", **quota)
    rig.connect("CD", 6, tenant="other")
    rig.connect("AB", 6, duration_s=60, tenant=tenant)
    decision = rig.ask("AC", service_class="elastic", tenant=tenant, **asked).decision
    assert (decision.reason, next(iter(quota)) in decision.explanation) == ("quota", True)
    assert (rig.earnings.penalties, rig.earnings.requests) == (0, 2)


def test_a_change_counts_and_a_lowered_quota_lets_a_tenant_shrink():
    rig, tenant = Rig(), caller("acme", max_bandwidth=10 * G, max_duration_s=60)
    own = rig.connect("AB", 6, duration_s=50, tenant=tenant)
    for more in ({"bandwidth": 10 * G + 1}, {"duration_s": 61}, {"duration_s": None}):
        assert rig.amend(own, tenant, **more).decision.reason == "quota"
    assert rig.amend(own, tenant, bandwidth=10 * G, duration_s=60).connection
    lowered = caller("acme", max_bandwidth=G, max_duration_s=1, max_connections=0)
    assert rig.amend(own, lowered, bandwidth=9 * G, duration_s=59, name="x").connection
