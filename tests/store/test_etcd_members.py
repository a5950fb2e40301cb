"""The etcd store while the members of a three-member cluster fail."""

from contextlib import closing

import pytest

from provisioner_app.store import open_store
from provisioner_app.store.base import TermEndedError
from tests.support.etcd import Etcd
from tests.support.waiting import wait_for


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    quick = ["--heartbeat-interval", "50", "--election-timeout", "500"]
    with Etcd(tmp_path_factory.mktemp("etcd"), size=3, options=quick) as etcd:
        yield etcd


def test_a_frozen_member_costs_no_commit(three, opened):
    three.restore()
    frozen = three.raft_leader()
    store = opened(three.location("frozen", first=frozen))
    store.commit({("meta", "before"): {}})
    frozen.pause()
    store.commit({("meta", "count"): {"n": 1}})
    store.commit({("meta", "count"): {"n": 2}})
    three.restore()  # It wakes with the first commit in its socket.
    with closing(open_store(three.location("frozen", first=frozen))) as reader:
        assert reader.read()["meta"] == {"before": {}, "count": {"n": 2}}
    assert store.term.verify()


def test_without_a_quorum_the_term_ends_and_a_new_one_begins_after(three, opened):
    three.restore()
    store = opened(three.location("quorum"), lease_s=3)
    for member in three.members[1:]:
        member.pause()
    with pytest.raises(TermEndedError, match="no quorum"):
        store.commit({("meta", "in doubt"): {}})
    three.restore()
    assert not store.term.valid()
    wait_for(lambda: store.leader() is None, "the old lease to go")
    assert store.campaign("http://again", 30).generation > store.term.generation
    store.load()
    store.commit({("meta", "after"): {}})
    assert "after" in store.read()["meta"]
