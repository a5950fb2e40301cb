"""Active and standby: follow the leader of a replicated store, and lead when there is none."""

import logging
import socket
import time
from contextlib import suppress
from ipaddress import ip_address

import eventlet

from provisioner_app.control.controller import Controller
from provisioner_app.settings import Settings
from provisioner_app.store.base import Store, StoreError
from provisioner_app.store.etcd import EtcdStore
from provisioner_app.store.etcd.term import EtcdTerm

log = logging.getLogger(__name__)

_POLL_S = 0.1
_FOLLOW_S = 0.5
_BACK_OFF_S = 3.0
_COMPACT_S = 300.0


def keep_role(controller: Controller, store: Store, settings: Settings) -> None:
    """Follow or lead until the store is closed. Run this in a green thread."""
    assert isinstance(store, EtcdStore)
    _Candidate(controller, store, advertised_url(settings), settings.lease_s).run()


def advertised_url(settings: Settings) -> str:
    """The URL to which standbys redirect writes while this controller leads.

    >>> advertised_url(Settings(listen="[::1]:8080"))
    'http://[::1]:8080'
    """
    if url := settings.advertise:
        return (url if "://" in url else f"{settings.scheme}://{url}").rstrip("/")
    host, port = settings.listen
    with suppress(ValueError):
        if ip_address(host).is_unspecified:
            host = socket.gethostname()
    return settings.url_at(host, port)


class _Candidate:
    def __init__(self, controller: Controller, store: EtcdStore, url: str, lease_s: int) -> None:
        self._controller, self._store, self._url, self._lease_s = controller, store, url, lease_s
        self._report = controller.writer.set_store_error
        self._leader_url: str | None = None
        self._follow_at = 0.0
        self._campaign_at = 0.0
        self._load_error: str | None = None  # Why the latest snapshot could not be loaded.

    def run(self) -> None:
        while not self._store.closed:
            pause_s = _POLL_S
            try:
                self._step()
            except StoreError as error:
                self._set_leader_url(None)
                self._report(str(error))
                pause_s = _FOLLOW_S
            except Exception:
                log.exception("the election failed, and will be tried again")
                pause_s = _BACK_OFF_S
            eventlet.sleep(pause_s)

    def _step(self) -> None:
        if leader := self._store.leader():
            # If an earlier run of this controller left our own URL, a redirect to it would loop.
            self._set_leader_url(leader.url if leader.url not in ("", self._url) else None)
            self._follow()
            return
        self._set_leader_url(None)
        if time.monotonic() < self._campaign_at or self._store.closed:
            return
        self._follow()  # Load first: loading a large store would keep a lease from being renewed.
        if term := self._store.campaign(self._url, self._lease_s):
            self._lead_until_term_ends(term)

    def _follow(self) -> None:
        started = time.monotonic()
        if started < self._follow_at:
            return
        snapshot = self._store.news()
        if snapshot is not None:
            try:
                self._controller.follow(snapshot, self._leader_url)
                self._load_error = None
            except StoreError as error:
                self._load_error = str(error)
        self._report(self._load_error)
        if not self._load_error:
            self._controller.followed_up_to = started
        # Following a large store must still leave most of the time to REST reads.
        self._follow_at = started + min(max(_FOLLOW_S, 3 * (time.monotonic() - started)), 5)

    def _lead_until_term_ends(self, term: EtcdTerm) -> None:
        log.info("elected leader, generation %d", term.generation)
        eventlet.spawn(term.keep_alive)
        compaction = eventlet.spawn(self._compact)
        takeover = eventlet.spawn(self._take_over, term)
        try:
            while term.valid():
                eventlet.sleep(_POLL_S / 2)
        finally:
            compaction.kill()
            self._controller.step_down(None)  # Before anyone else can be elected.
            term.resign()
        if not self._store.closed:
            log.warning("no longer the leader: %s", term.why_ended)
        takeover.wait()
        self._controller.step_down(None)

    def _take_over(self, term: EtcdTerm) -> None:
        try:
            self._controller.lead(term)
        except Exception as error:
            if isinstance(error, StoreError):
                self._report(str(error))
            else:
                log.exception("the takeover failed")
            if term.valid():  # The fault is this controller's, so let another one try first.
                self._campaign_at = time.monotonic() + _BACK_OFF_S
            term.end("the takeover failed")

    def _compact(self) -> None:
        while True:
            eventlet.sleep(_COMPACT_S)
            try:
                self._store.compact()
            except StoreError as error:
                log.warning("etcd's history was not compacted: %s", error)
            for problem in self._store.problems():
                log.warning("%s", problem["detail"])

    def _set_leader_url(self, url: str | None) -> None:
        if url != self._leader_url:
            self._leader_url = url
            self._controller.step_down(url)
            log.info("standby; %s", f"the leader is {url}" if url else "no leader is known")
