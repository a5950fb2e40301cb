"""Answers kept so that a request sent twice is decided once."""

import hashlib
import json
from typing import NamedTuple

from provisioner_app.control.model.connection_view import ConnectionView, Outcome
from provisioner_app.core.errors import InputError
from provisioner_app.formats.decision import Decision
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.store.json_table import Document


class IdempotencyKey(NamedTuple):
    """Digests of a tenant's Idempotency-Key header, and of the request that came with it."""

    key: str
    request: str
    tenant: str | None

    @classmethod
    def of(cls, key: str, tenant: str | None, asked: ConnectionRequest) -> "IdempotencyKey":
        return cls(digest([tenant, key]), digest(asked.model_dump(exclude_none=True)), tenant)

    def earlier_outcome(self, answer: Document) -> Outcome:
        if answer["request"] != self.request:
            raise InputError("this key was used for a different request", "Idempotency-Key")
        connection = answer["connection"] and ConnectionView.model_validate(answer["connection"])
        return Outcome(Decision.model_validate(answer["decision"]), connection, replayed=True)

    def answer(self, sequence: int, outcome: Outcome) -> Document:
        return {
            "sequence": sequence,
            "tenant": self.tenant,
            "request": self.request,
            "decision": outcome.decision.model_dump(mode="json"),
            "connection": outcome.connection and outcome.connection.model_dump(mode="json"),
        }


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
