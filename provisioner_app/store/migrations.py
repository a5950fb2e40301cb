"""From each earlier format of the store to the next."""

from collections.abc import Callable, Mapping

from provisioner_app.store.base import Snapshot, Table
from provisioner_app.store.json_table import Document

Migration = Callable[[Snapshot], Mapping[Table, Mapping[str, Document]]]


def to_format_2(old: Snapshot) -> Mapping[Table, Mapping[str, Document]]:
    """Usage begins where the earnings stop; answers name their tenant; decisions their penalty."""
    decisions = {key: _with_penalty(entry) for key, entry in old["decisions"].items()}
    tenants = {entry["sequence"]: entry["tenant"] for entry in decisions.values()}
    answers = {}
    for key, answer in old["idempotency"].items():
        # The key is a digest. A refusal that has left the history counts as an operator's.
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
    """Nothing changes. Events may now tell of ports, which an earlier release would call damage."""
    return old


# Entry n turns format n + 1 into n + 2, and leaves its argument as it was. Only ever append.
MIGRATIONS: tuple[Migration, ...] = (to_format_2, to_format_3)
