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
    """One period as the leader. A term that has ended never becomes valid again."""

    def __init__(self, cluster: Cluster, keys: Keys, lease_s: int) -> None:
        self._cluster = cluster
        self._keys = keys
        asked_at = uptime_s()
        granted = cluster.call("lease/grant", {"TTL": lease_s})
        self.lease: str = granted["ID"]
        # etcd lengthens a lease that is shorter than its elections.
        self._lease_s = int(granted["TTL"])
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
        # An earlier try won, and its answer was lost.
        elif (leader := entries_of(answer)[0]).get("lease") == self.lease:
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
                # A member that has just lost the quorum still renews leases. A read needs the
                # quorum, so `verify` detects that.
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

        The transaction also requires the HEAD token that the previous one wrote. So a duplicate
        that was delayed in a failing member is rejected, and a retry can tell whether the first try
        succeeded.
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
            self._raise_unless_written(refusal, head)
        else:
            if not answer.get("succeeded") and value_of(entries_of(answer)[0]) != head:
                raise self._end_with_error("etcd no longer names this controller the leader")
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
                refusal.after_unanswered_try |= cause is not None
                raise
        raise self._end_with_error(cause or self.why_ended)

    def _raise_unless_written(self, refusal: RefusedError, head: bytes) -> None:
        """Check a refused write: etcd refuses the write that fills its disk, yet keeps it."""
        try:
            if value_of(self._read(HEAD)) == head:
                return
        except StoreError:
            raise self._end_with_error(str(refusal)) from None
        if refusal.after_unanswered_try or not self.verify():
            raise self._end_with_error(str(refusal))
        raise refusal

    def _end_with_error(self, why: str | None) -> TermEndedError:
        self.why_ended = why or "etcd did not answer"
        return TermEndedError(f"this controller no longer leads: {self.why_ended}")

    def _read(self, name: str) -> Json:
        entries: list[Json] = self._call("kv/range", {"key": self._keys.key(name)}).get("kvs", [{}])
        return entries[0]

    def _call(self, path: str, request: Json) -> Json:
        return self._cluster.call(path, request, min(self._expires_at - uptime_s(), TIME_LIMIT_S))
