"""The problems that `provisioner status` can show."""

from typing import Literal

from pydantic import Field

from provisioner_app.formats.values.fields import Model

ProblemKind = Literal[
    "switch_away",
    "ovsdb_away",
    "out_of_step",
    "unknown_switch",
    "duplicate_dpid",
    "miswired",
    "silent_link",
    "one_way_link",
    "dead_link",
    "missing_port",
    "port_down",
    "unusable_port",
    "slow_port",
    "mtu",
    "rate_too_high",
    "no_queue",
    "no_meter",
    "table_full",
    "no_classifier",
    "no_conntrack",
    "bridge_setup",
    "port_setup",
    "not_enforced",
    "store",
    "store_history",
    "clock_step",
    "at_risk",
    "policy",
    "maintenance",
    "files_differ",
    "token_file",
    "unprotected",
]


class Problem(Model):
    """Something that an operator should look at. `subject` is a node, port, link, id or address."""

    kind: ProblemKind
    subject: str
    detail: str
    severity: Literal["error", "warning"] = Field("error", description="A warning is a risk only.")
