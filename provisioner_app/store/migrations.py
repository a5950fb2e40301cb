"""Migrations, each of which upgrades the store from one format to the next."""

from collections.abc import Callable, Mapping

from provisioner_app.store.base import Snapshot, Table
from provisioner_app.store.json_table import Document

Migration = Callable[[Snapshot], Mapping[Table, Mapping[str, Document]]]


def to_format_2(old: Snapshot) -> Mapping[Table, Mapping[str, Document]]:
    """Add usage's start time, the tenant of each idempotent answer, and decisions' penalties."""
    decisions = {key: _with_penalty(entry) for key, entry in old["decisions"].items()}
    tenants = {entry["sequence"]: entry["tenant"] for entry in decisions.values()}
    answers = {}
    for key, answer in old["idempotency"].items():
        # The key is a digest, so the tenant must come from elsewhere. A refusal that is no longer
        # in the history is taken to be an operator's.
        served = answer["connection"]
        tenant = served["tenant"] if served else tenants.get(answer["sequence"])
        answers[key] = _with_penalty(answer) | {"tenant": tenant}
    meta = dict(old["meta"])
    if "totals" in meta:
        meta["totals"] |= {"usage_from": meta["totals"]["earnings"]["as_of"]}
    return {**old, "decisions": decisions, "idempotency": answers, "meta": meta}


def _with_penalty(holder: Document) -> Document:
    decision = holder["decision"]
    paid = decision["blocking_cost"] if decision["outcome"] == "blocked" else 0.0
    return holder | {"decision": decision | {"penalty": paid}}


def to_format_3(old: Snapshot) -> Mapping[Table, Mapping[str, Document]]:
    """Change only the number: an earlier release takes the new events and fields for damage."""
    return old


# Entry n turns format n + 1 into n + 2, and must not modify its argument. Only append to this.
MIGRATIONS: tuple[Migration, ...] = (to_format_2, to_format_3)
