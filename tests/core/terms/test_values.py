"""Revenue, service classes, requests and connections."""

import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.constraints import (
    Budget,
    Constraints,
)
from provisioner_app.core.graph.topology import NO_PATH, Path
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.terms.revenue import GBIT, Price
from provisioner_app.core.terms.service_class import PAPER_CLASSES
from tests.support.networks import ask, curve, hop_limit

ABC = Path(("A", "B", "C"), (0, 1))


@pytest.mark.parametrize(("gbps", "money"), [(0, 0), (0.5, 2), (1, 4), (2, 5), (3, 6), (9, 6)])
def test_a_curve_is_straight_between_its_points_and_flat_past_the_last(gbps, money):
    assert curve((1, 4), (3, 6)).at(int(gbps * GBIT)) == money


def test_pieces_span_the_rates_asked_for():
    bent = curve((1, 4), (3, 6))
    assert list(bent.pieces(GBIT // 2, 4 * GBIT)) == [(GBIT // 2, 4), (2 * GBIT, 1), (GBIT, 0)]
    assert list(Price(3).pieces(GBIT, 3 * GBIT)) == [(2 * GBIT, 3)]
    assert list(bent.pieces(GBIT, GBIT)) == list(Price(3).pieces(GBIT, GBIT)) == []


@pytest.mark.parametrize(
    ("name", "min_gbps", "price", "penalty"),
    [("interactive", 6, 0.16, 48), ("elastic", 4, 0.12, 24), ("background", 3, 0.08, 0)],
)
def test_the_papers_classes_for_6_gbps_over_4_hops_and_100_s(name, min_gbps, price, penalty):
    service = PAPER_CLASSES[name]
    assert service.min_bps(6 * GBIT) == min_gbps * GBIT
    assert service.price(4) == Price(price)
    assert service.blocking_cost(Price(price), min_gbps * GBIT, 100) == pytest.approx(penalty)


def test_a_minimum_is_never_zero():
    assert PAPER_CLASSES["background"].min_bps(1) == 1


@pytest.mark.parametrize(
    ("limits", "allowed"),
    [
        (Constraints(), True),
        (Constraints(frozenset({2}), frozenset({0, 1, 3}), (Budget(2),)), True),
        (Constraints(avoid_links=frozenset({1})), False),
        (Constraints(only_links=frozenset({0})), False),
        (hop_limit(1), False),
    ],
)
def test_constraints(limits, allowed):
    assert limits.allow(ABC) == allowed


def test_a_request_with_a_duration_runs_down_and_an_open_ended_one_does_not():
    ending = ask("AC", 1, start_s=10, term_s=100)
    term = ending.term
    assert (ending.expires_at, term.remaining_s(30), term.remaining_s(500)) == (110, 80, 0)
    endless = ask("AC", 1, start_s=10, term_s=100, open_ended=True)
    assert (endless.expires_at, endless.term.remaining_s(500)) == (None, 100)


def test_a_connection_can_be_cut_to_its_minimum_unless_held_or_waiting():
    live = Connection(1, ask("AC", 5, 1, price=curve((3, 30), (5, 32))), ABC, 4 * GBIT)
    assert (live.throttled, live.throttleable_bps, live.loss_per_s(2 * GBIT)) == (
        True,
        3 * GBIT,
        11,
    )
    assert live._replace(held=True).throttleable_bps == 0
    waiting = Connection(1, live.contract, NO_PATH, 0)
    assert (waiting.waiting, waiting.throttled, waiting.throttleable_bps) == (True, False, 0)


def test_an_input_error_names_its_field():
    assert str(InputError("too low", "bandwidth")) == "bandwidth: too low"
