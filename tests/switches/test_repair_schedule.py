"""Which switches the next pass of repairs takes."""

from types import SimpleNamespace

from provisioner_app.switches.fleet.repair_schedule import (
    CONNECTIONS_PER_PASS,
    URGENT_SWITCHES,
    next_pass,
)

NOW = 100.0


def switch(name, check_at, in_sync=True, connected=True):
    return SimpleNamespace(name=name, check_at=check_at, in_sync=in_sync, connected=connected)


def chosen(switches, connections=0, rested=True):
    return [each.name for each in next_pass(switches, lambda _: connections, NOW, rested)]


def test_the_longest_overdue_are_checked_first():
    switches = [switch("A", 99), switch("B", 98), switch("C", 50), switch("later", 101)]
    assert chosen([*switches, switch("disconnected", 1, connected=False)]) == ["C", "B"]


def test_switches_that_keep_failing_do_not_starve_one_that_has_just_connected():
    failing = [switch(str(number), 99, in_sync=False) for number in range(URGENT_SWITCHES)]
    assert chosen([*failing, switch("new", 0, in_sync=False)])[0] == "new"


def test_only_routine_checks_wait_for_a_rest():
    routine, reported, off = switch("A", 1), switch("B", 0), switch("C", 99, in_sync=False)
    assert chosen([routine], rested=False) == []
    assert chosen([routine, reported, off], rested=False) == ["B", "C"]


def test_a_pass_is_bounded_by_connections_but_never_empty():
    switches = [switch(name, 0, in_sync=False) for name in "ABCD"]
    assert chosen(switches, CONNECTIONS_PER_PASS // 3) == ["A", "B", "C"]
    assert chosen(switches, CONNECTIONS_PER_PASS * 2) == ["A"]
