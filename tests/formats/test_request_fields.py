"""Every field that `Order` declares reaches REST, the command, traces, the client and the store."""

import json
import pickle
from dataclasses import replace
from typing import get_type_hints

import pytest

from provisioner_app.cli.common import terms as options
from provisioner_app.cli.remote import connections as commands
from provisioner_app.cli.remote.connection_text import details_of
from provisioner_app.client import Connection
from provisioner_app.client.terms import ChangeTerms, RequestTerms
from provisioner_app.control.model.connection_view import ConnectionView, view_of
from provisioner_app.control.model.idempotency import IdempotencyKey
from provisioner_app.control.model.record import Record
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import NO_PATH, Topology
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.field import Kind
from provisioner_app.core.terms.match import PacketMatch
from provisioner_app.core.terms.order import (
    ECHOED_FIELDS,
    PRICING_FIELDS,
    REQUEST_FIELDS,
    REQUIRED_FIELDS,
    ROUTING_FIELDS,
    Order,
)
from provisioner_app.core.terms.tariff import Tariff
from provisioner_app.formats import request
from provisioner_app.formats.request import ConnectionPatch, ConnectionRequest, order_document
from provisioner_app.formats.topology import load_topology
from provisioner_app.formats.trace import TraceRow, cells, read_trace, write_trace
from provisioner_app.formats.values.fields import validate
from scripts.docs import client_terms

REQUIRED = {"source": "1", "destination": "9", "bandwidth": 4 * 10**9}
USNET = load_topology("usnet")
WITH_DELAYS = Topology([*USNET.nodes.values()], [replace(x, delay_ms=1) for x in USNET.links])
# For each kind: a value in JSON, the same value on the command line, and in an `Order`.
SAMPLES = {
    Kind.TEXT: ("elastic", "elastic", "elastic"),
    Kind.FLAG: (True, None, True),
    Kind.INTEGER: (7, "7", 7),
    Kind.NUMBER: (7.5, "7.5", 7.5),
    Kind.MONEY: (0.25, "0.25", 0.25),
    Kind.RATE: ("2G", "2G", 2 * 10**9),
    Kind.VOLUME: ("1kB", "1kB", 8000),
    Kind.DURATION: (90, "90s", 90),
    Kind.TIME: ("2027-01-01T00:00:00Z", "2027-01-01T00:00:00Z", 1_798_761_600),
    Kind.NODE: (5, "5", "5"),
    Kind.PORT: ("acme", "acme", "acme"),
    Kind.VLAN: (100, "100", 100),
    Kind.MATCH: ({"protocol": "tcp", "port": 80}, "tcp:80", PacketMatch("tcp", 80)),
    Kind.PATH: (["1", "6", "9"], "1,6,9", ("1", "6", "9")),
    Kind.NODES: (["2", "3"], "2,3", ("2", "3")),
    Kind.LINKS: (["1-2"], "1-2", ("1-2",)),
    Kind.CURVE: ([["1G", 2]], "1G=2", ((10**9, 2),)),
}
OPTIONAL = [name for name in REQUEST_FIELDS if name not in REQUIRED_FIELDS]


def asked_with(name):
    return validate(ConnectionRequest, REQUIRED | {name: SAMPLES[REQUEST_FIELDS[name].kind][0]})


def order_with(name):
    return Order(**REQUIRED | {name: SAMPLES[REQUEST_FIELDS[name].kind][2]})


def typed(command, arguments, name):
    """The JSON value that a command sends for the field's option."""
    kind = REQUEST_FIELDS[name].kind
    words = [*arguments, f"--{options.option_name(name)}", *filter(None, [SAMPLES[kind][1]])]
    value = command.make_context(command.name, words).params[name]
    return value.isoformat() if kind is Kind.TIME else value


def view_with(order):
    network = Network(WITH_DELAYS)
    record = Record(1, Tariff(network.routes).contract(order, 0), NO_PATH, 0, (), 0)
    return view_of(record, network.topology, None, None, None, [], None)


@pytest.mark.parametrize(
    "table", [SAMPLES, request._TYPES, options._OPTIONS, cells._PARSERS, client_terms._CLIENT_TYPES]
)
def test_every_layer_knows_every_kind(table):
    assert set(table) == set(Kind)


@pytest.mark.parametrize("name", REQUEST_FIELDS)
class TestEveryField:
    def test_reaches_the_order_from_rest(self, name):
        assert asked_with(name).order() == order_with(name)

    def test_is_described_in_the_schema(self, name):
        schema = ConnectionRequest.model_json_schema()["properties"][name]
        assert schema["description"].startswith(REQUEST_FIELDS[name].help)

    def test_can_be_patched(self, name):
        sent, _, held = SAMPLES[REQUEST_FIELDS[name].kind]
        assert validate(ConnectionPatch, {name: sent}).changes()[name] == held

    @pytest.mark.parametrize("file", ["trace.csv", "trace.jsonl"])
    def test_survives_a_trace(self, name, file, tmp_path):
        write_trace(tmp_path / file, [TraceRow(0, asked_with(name))])
        assert [row.asked.order() for row in read_trace(tmp_path / file)] == [order_with(name)]

    def test_survives_the_store(self, name):
        stored = json.loads(json.dumps(order_document(order_with(name))))
        assert validate(ConnectionRequest, stored).order() == order_with(name)

    def test_survives_pickling(self, name):
        assert pickle.loads(pickle.dumps(asked_with(name))) == asked_with(name)


@pytest.mark.parametrize("name", OPTIONAL)
def test_the_request_command_sends_every_optional_field(name):
    sent = REQUIRED | {name: typed(commands.request, ["1", "9", "4G"], name)}
    assert validate(ConnectionRequest, sent).order() == order_with(name)


@pytest.mark.parametrize("name", REQUEST_FIELDS)
def test_the_change_command_sends_every_field(name):
    patch = validate(ConnectionPatch, {name: typed(commands.change, ["7"], name)})
    assert patch.changes()[name] == getattr(order_with(name), name)


def test_the_client_has_every_field():
    assert get_type_hints(RequestTerms).keys() == {*OPTIONAL, "tenant"}
    assert get_type_hints(ChangeTerms).keys() == set(REQUEST_FIELDS)
    assert get_type_hints(Connection).keys() >= ECHOED_FIELDS.keys()


@pytest.mark.parametrize("name", ECHOED_FIELDS)
def test_a_connection_repeats_an_echoed_field_and_show_prints_it(name):
    field = ECHOED_FIELDS[name]
    answer = view_with(order_with(name)).model_dump(mode="json")
    assert answer[name] == json.loads(json.dumps(SAMPLES[field.kind][2]))
    assert details_of(answer)["Limits"].startswith(field.echo.partition("{")[0])


def test_an_answer_that_was_stored_before_an_echoed_field_existed_still_loads():
    view = view_with(Order(**REQUIRED))
    assert ConnectionView.model_validate(view.model_dump(exclude=set(ECHOED_FIELDS))) == view


def test_the_fields_that_affect_routing_and_pricing():
    assert {"path", "avoid_nodes", "avoid_links", "max_hops"} <= ROUTING_FIELDS
    assert {"service_class", "price_per_gbit", "revenue_curve"} <= PRICING_FIELDS
    assert not ROUTING_FIELDS & PRICING_FIELDS


def test_an_error_names_a_bad_term_before_a_missing_end():
    with pytest.raises(InputError) as raised:
        validate(ConnectionRequest, {"service_class": "", "min_bandwidth": "fast"})
    assert raised.value.field == "min_bandwidth"


def test_the_idempotency_digest_is_the_one_that_released_stores_hold():
    asked = ConnectionRequest(**REQUIRED, volume="1kB", max_hops=7, match={"protocol": "tcp"})
    assert IdempotencyKey.of("key", None, asked).request == (
        "205fe14a0a32a022f56c6b542bcb25df42156f8cd37e3f7e52846ce3f0951324"
    )
