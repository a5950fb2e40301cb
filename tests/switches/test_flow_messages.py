"""Actions on the wire. Repair compares what a switch reports with what was written."""

from typing import get_args

import pytest

from provisioner_app.switches.openflow import flow_messages
from provisioner_app.switches.rules.entries import ActionKind, Flow, FlowKey


@pytest.mark.parametrize("kind", sorted(set(get_args(ActionKind)) - {"other"}))
def test_every_kind_of_action_reads_back_as_it_was_written(kind):
    actions = ((kind, 0 if kind == "pop_vlan" else 5), ("output", 2))
    assert flow_messages._read_instructions(flow_messages._instructions(actions)) == actions


@pytest.mark.parametrize("kind", ["other", "set_dscp"])
def test_an_unknown_action_is_not_sent_as_an_output(kind):
    with pytest.raises((ValueError, AssertionError), match=kind):
        flow_messages.write_flow(FlowKey(1, frozenset()), Flow(1, ((kind, 46),)), now=0)
