"""Transfers. The rig's clock starts at 1,000."""

import pytest

from provisioner_app.control.model.exceptions import ForbiddenError
from provisioner_app.core.errors import InputError
from tests.control.rig import G, caller
from tests.control.timed import TCP, UDP, events, fill, run_until, usage


@pytest.mark.parametrize("policy", ["provisioner", "lp-k3", "sp-k3", "exact", "priced"])
def test_a_transfer_runs_fast_gives_way_first_and_ends_when_its_volume_is_booked(line, policy):
    line.settings = line.settings.model_copy(update={"policy": policy})
    line.restart()
    cheap = line.connect("AC", 10, min_bandwidth=G, price_per_gbit=0.001, match=TCP)
    terms = {"volume": "125GB", "deadline": 2000, "price_per_gbit": 3, "match": UDP}
    transfer = line.connect("AC", 16, **terms)
    view = line.view(transfer)
    assert (view.min_bps, view.bandwidth_bps, view.expires_at) == (G, 10 * G, 1100)

    run_until(line, 1050)
    outcome = line.ask("AC", 8, price_per_gbit=0.01, duration_s=100)
    assert [each.id for each in outcome.decision.throttled] == [transfer]
    assert outcome.decision.loss_per_s == 0
    view = line.view(transfer)
    assert (view.left_bits, view.left_at, view.min_bps) == (500 * G, 1050, 526_315_790)
    line.restart()
    run_until(line, 2000)
    assert usage(line, transfer) == [(1000, 1050, 10), (1050, 1150, 2), (1150, 1180, 10)]
    assert events(line, transfer)[-1] == "completed"
    assert usage(line, cheap) == [(1000, 2000, 10)]
    assert line.earnings.revenue == pytest.approx(3 * 1000 + 10 + 8)
    assert line.earnings.given_up == 0


def test_a_transfer_held_to_its_minimum_ends_just_in_time(line):
    transfer = line.connect("AC", 20, volume="1000Gbit", deadline=2000, match=UDP)
    line.connect("AC", 19, price_per_gbit=1)
    assert line.ask("AC", 1e-3, price_per_gbit=1e6, match=TCP).decision.reason == "no_capacity"
    run_until(line, 2000)
    assert (usage(line, transfer)[-1], events(line, transfer)[-1]) == ((1000, 2000, 1), "completed")


def test_a_transfer_with_no_room_now_starts_when_there_is_some(line):
    fill(line, least=20, duration_s=500)
    view = line.ask("AC", 10, volume="1000Gbit", deadline=2000, match=UDP).connection
    assert (view.state, view.starts_at, view.min_bps) == ("scheduled", 1500, 2 * G)


def test_a_transfer_that_a_failure_holds_up_is_at_risk_and_then_catches_up(line):
    transfer = line.connect("AC", 10, volume="1000Gbit", deadline=1200)
    line.set_links(down="A-B")
    assert events(line, transfer) == ["served", "waiting", "at_risk"]
    run_until(line, 1075)
    line.set_links()
    assert (line.view(transfer).min_bps, line.controller.problems()) == (8 * G, [])
    line.set_links(down="A-B")
    run_until(line, 1150)
    line.set_links()
    assert line.view(transfer).at_risk
    run_until(line, 1200)
    assert events(line, transfer)[-1] == "expired"


def test_a_transfer_that_cannot_catch_up_moves_what_it_can(line):
    transfer = line.connect("AC", 40, volume="1500Gbit", deadline=1100)
    line.set_links(down="A-B")
    run_until(line, 1030)
    line.set_links()
    assert (line.placed(transfer), line.view(transfer).at_risk) == (("ABC", 20), True)


@pytest.mark.parametrize("policy", ["provisioner", "priced"])
def test_a_throttled_connection_gets_its_rate_back_from_a_transfer(line, policy):
    line.settings = line.settings.model_copy(update={"policy": policy})
    line.restart()
    line.connect("BC", 12, price_per_gbit=9, duration_s=10)
    elastic = line.connect("AC", 12, service_class="elastic")
    transfer = line.connect("AB", 20, volume="1000Gbit", deadline=2000)
    assert (line.placed(elastic)[1], line.placed(transfer)[1]) == (8, 12)
    run_until(line, 1010)
    assert (line.placed(elastic)[1], line.placed(transfer)[1]) == (12, 8)


def test_a_tiny_transfer_is_not_put_off_to_a_term_of_nothing(line):
    line.now = 1.8e9
    ends_at = line.view(line.connect("AC", 1, duration_s=100)).expires_at
    assert line.ask("AC", 1, volume="1bit", deadline=ends_at).decision.reason == "conflict"


def test_a_transfer_can_be_given_more_to_move(line):
    transfer = line.connect("AC", 10, volume="1000Gbit", deadline=1200)
    run_until(line, 1050)
    with pytest.raises(InputError, match="moved that much already"):
        line.amend(transfer, volume="500Gbit")
    with pytest.raises(InputError, match=r"takes 250.0 s, and has only 150.0 s"):
        line.amend(transfer, volume="3000Gbit")
    assert line.amend(transfer, volume="3000Gbit", deadline=1550).connection.min_bps == 5 * G


def test_a_near_deadline_does_not_buy_more_than_a_class_guarantees(line):
    acme = caller("acme", classes=["background"], max_duration_s=300)
    terms = {"tenant": acme, "service_class": "background", "volume": "1000Gbit"}
    with pytest.raises(ForbiddenError, match="needs 10 Gbit/s, and its class guarantees 5 Gbit/s"):
        line.ask("AC", 10, deadline=1100, **terms)
    assert line.ask("AC", 10, deadline=1301, **terms).decision.reason == "quota"
    transfer = line.connect("AC", 10, deadline=1200, **terms)
    with pytest.raises(ForbiddenError, match="its class guarantees"):
        line.amend(transfer, acme, deadline=1100)
    with pytest.raises(ForbiddenError, match="its class guarantees"):
        line.amend(transfer, acme, bandwidth=5 * G)
