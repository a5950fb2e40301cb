"""Winning, keeping and using the lease that makes one controller the only writer."""

import itertools
import time
from contextlib import suppress

from provisioner_app.clock import uptime_s
from provisioner_app.store.base import StoreError, TermEndedError
from provisioner_app.store.etcd.cluster import (
    TIME_LIMIT_S,
    Cluster,
    Json,
    RefusedError,
    UnreachableError,
)
from provisioner_app.store.etcd.keys import HEAD, LEADER, Keys, entries_of, value_of

_RENEWALS_PER_LEASE = 10  # Often, so that most of the lease is left when etcd holds an election.
_WRITE_TIME_LIMIT_S = 15.0
_RESIGN_TIME_LIMIT_S = 1.5


class EtcdTerm:
    """One spell as the leader. Once it has ended it never holds again."""

    def __init__(self, cluster: Cluster, keys: Keys, lease_s: int) -> None:
        self._cluster = cluster
        self._keys = keys
        asked_at = uptime_s()
        granted = cluster.call("lease/grant", {"TTL": lease_s})
        self.lease: str = granted["ID"]
        self._lease_s = int(granted["TTL"])  # etcd raises one that is shorter than its elections.
        self._expires_at = asked_at + self._lease_s
        self._heads = (f"{self.lease}.{count}".encode() for count in itertools.count())
        self._head = next(self._heads)
        self.generation = 0
        self.why_ended: str | None = None

    def claim(self, url: str) -> bool:
        """Become the leader, if there is none."""
        keys = self._keys
        claim = [keys.put(LEADER, url.encode(), self.lease), keys.put(HEAD, self._head)]
        answer = self._cluster.call(
            "kv/txn",
            {
                "compare": [keys.created_at(LEADER, 0)],
                "success": claim,
                "failure": [keys.get(LEADER)],
            },
        )
        if answer.get("succeeded"):
            self.generation = int(answer["header"]["revision"])
        elif (leader := entries_of(answer)[0]).get("lease") == self.lease:  # Won, then retried.
            self.generation = int(leader["create_revision"])
        return bool(self.generation)

    def valid(self) -> bool:
        if uptime_s() >= self._expires_at:
            self.end("the lease ran out before it could be renewed")
        return self.why_ended is None

    def verify(self) -> bool:
        if not self.valid():
            return False
        try:
            leader = self._read(LEADER)
        except StoreError:
            return False
        if int(leader.get("create_revision", 0)) != self.generation:
            self.end("etcd no longer names this controller the leader")
        return self.valid()

    def keep_alive(self) -> None:
        """Renew the lease until the term ends."""
        while self.valid():
            asked_at = uptime_s()
            with suppress(StoreError):
                renewal = self._call("lease/keepalive", {"ID": self.lease})
                # A member that was just cut off from the rest still renews leases; a read does not
                # get past it.
                if self.verify() and int(renewal.get("TTL", 0)) > 0:
                    self._expires_at = asked_at + int(renewal["TTL"])
            if self.valid():
                time.sleep(min(self._lease_s / _RENEWALS_PER_LEASE, 0.5))

    def end(self, why: str) -> None:
        self.why_ended = self.why_ended or why

    def resign(self) -> None:
        """End the term, and let another begin without waiting for the lease to run out."""
        self.end("this controller resigned")
        with suppress(StoreError):
            self._cluster.call("lease/revoke", {"ID": self.lease}, _RESIGN_TIME_LIMIT_S)

    def write(self, operations: list[Json]) -> None:
        """Make one transaction, exactly once, and only while etcd names this term the leader.

        It is also conditional on the head that the last one left. So a copy that was stuck in a
        dying member fails if it arrives late, and a retry can tell whether the first try landed.
        """
        keys, head = self._keys, next(self._heads)
        transaction = {
            "compare": [keys.created_at(LEADER, self.generation), keys.holds(HEAD, self._head)],
            "success": [*operations, keys.put(HEAD, head)],
            "failure": [keys.get(HEAD)],
        }
        try:
            answer = self._send(transaction)
        except RefusedError as refusal:
            self._settle(refusal, head)
        else:
            if not answer.get("succeeded") and value_of(entries_of(answer)[0]) != head:
                raise self._lost("etcd no longer names this controller the leader")
        self._head = head

    def _send(self, transaction: Json) -> Json:
        deadline = uptime_s() + _WRITE_TIME_LIMIT_S
        cause = None
        while self.valid() and uptime_s() < deadline:
            try:
                return self._call("kv/txn", transaction)
            except UnreachableError as error:
                cause = str(error)
            except RefusedError as refusal:
                refusal.after_silence |= cause is not None
                raise
        raise self._lost(cause or self.why_ended)

    def _settle(self, refusal: RefusedError, head: bytes) -> None:
        """Find out what a refusal meant: etcd keeps the write that fills it, and yet refuses it."""
        try:
            if value_of(self._read(HEAD)) == head:
                return
        except StoreError:
            raise self._lost(str(refusal)) from None
        if refusal.after_silence or not self.verify():
            raise self._lost(str(refusal))
        raise refusal

    def _lost(self, why: str | None) -> TermEndedError:
        self.why_ended = why or "etcd did not answer"
        return TermEndedError(f"this controller no longer leads: {self.why_ended}")

    def _read(self, name: str) -> Json:
        entries: list[Json] = self._call("kv/range", {"key": self._keys.key(name)}).get("kvs", [{}])
        return entries[0]

    def _call(self, path: str, request: Json) -> Json:
        return self._cluster.call(path, request, min(self._expires_at - uptime_s(), TIME_LIMIT_S))
