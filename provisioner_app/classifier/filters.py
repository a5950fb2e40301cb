"""Classic BPF programs that pick a frame's HTB class, for `tc filter ... bpf bytecode`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple

from provisioner_app.core.graph.port import TAG_TYPES
from provisioner_app.switches.rules.protocol_numbers import (
    ADVERTISEMENT,
    ARP_TYPE,
    CONTROL_PCP,
    CONTROL_QUEUE,
    ICMP_ERRORS,
    IP_TYPES,
    PROTOCOLS,
    SOLICITATION,
)

QDISC = 0x1_0000  # Handle 1:0, which Open vSwitch gives its qdisc. Queue n is class 1:(n + 1).
CIRCUITS, _CONTROL = 2, 3  # The tc priorities of the circuit and control filters.

_LOAD, _AND, _ADD, _IF_EQUAL, _RETURN, _RETURN_LOADED = 0x20, 0x54, 0x04, 0x15, 0x06, 0x16
_CONSTANT, _SHIFT_RIGHT, _SHIFT_LEFT_BY_X, _TO_X, _FROM_X = 0x00, 0x74, 0x6C, 0x07, 0x87
_JUMP, _IF_ANY_BIT = 0x05, 0x45
_SIZES = {4: 0x00, 2: 0x08, 1: 0x10}

Step = tuple[int, int, int, int]  # Opcode, jump if true, jump if false, operand.
_NO_MATCH = (_RETURN, 0, 0, 0)  # On to the next filter, or the default queue.


class Test(NamedTuple):
    """Holds if `size` bytes at `offset`, under the mask if there is one, have this value."""

    offset: int
    size: int
    value: int
    mask: int = 0


class _Layout(NamedTuple):
    """Where an untagged packet with no options has its fields."""

    ether_type: int
    protocol: int
    source: int
    payload: int


_IP = {4: _Layout(IP_TYPES[4], 23, 26, 34), 6: _Layout(IP_TYPES[6], 20, 22, 54)}
_CONTROL_ICMP = {4: ICMP_ERRORS[4], 6: (*ICMP_ERRORS[6], SOLICITATION, ADVERTISEMENT)}
_ARP = Test(12, 2, ARP_TYPE)
_TAGGED = [Test(12, 2, kind) for kind in TAG_TYPES]


def link_filters(frames: dict[int, str]) -> dict[tuple[int, int], str]:
    """The filters for a link's port, by (priority, handle).

    A queue has the number of its connection's VLAN tag on that link. The switches mark frames for
    the control queue with a VLAN priority. A circuit keeps its customer's VLAN priorities, so that
    mark is ignored on circuits. `frames` says which queues are for circuits, and which also take a
    second tag, on frames that have turned back at a failure.
    """
    marked = [_TAGGED[0], Test(14, 1, CONTROL_PCP << 5, mask=7 << 5)]
    inside = ([_ARP], _protocol(4, "icmp"), _protocol(6, "icmp"))
    control = [[*marked, *(t._replace(offset=t.offset + 4) for t in tests)] for tests in inside]
    by_tag = [(_LOAD | _SIZES[2], 0, 0, 14), (_AND, 0, 0, 0xFFF), (_ADD, 0, 0, QDISC + 1)]
    words = {queue: _words(text) for queue, text in frames.items()}
    returns = {int(each["return"]): queue for queue, each in words.items() if "return" in each}
    unmarked = _if_any(control, [_NO_MATCH]) + _pass_on(returns)
    unmarked += _if_any([[tag] for tag in _TAGGED], [*by_tag, (_RETURN_LOADED, 0, 0, 0)])
    programs = {
        (CIRCUITS, queue): _by_vlan(queue, queue) for queue in words if "vlan" in words[queue]
    }
    for tag, queue in returns.items():
        not_control = [] if "vlan" in words[queue] else _if_any(control, [_NO_MATCH])
        programs[CIRCUITS, tag] = not_control + _by_vlan(tag, queue)
    programs[_CONTROL, CONTROL_QUEUE] = _if_any(control, _to(CONTROL_QUEUE))
    programs[1, 1] = unmarked  # This is tried first, so most frames meet only one filter.
    return {key: _bytecode(program) for key, program in programs.items()}


def port_filters(frames: dict[int, str]) -> dict[tuple[int, int], str]:
    """The filters for a customer's port. `frames` describes the frames of each queue."""
    control = [[_ARP]] + [
        [*_protocol(version, "icmp"), Test(_IP[version].payload, 1, kind)]
        for version, kinds in _CONTROL_ICMP.items()
        for kind in kinds
    ]
    programs = {(_CONTROL, CONTROL_QUEUE): _if_any(control, _to(CONTROL_QUEUE))}
    for queue, text in frames.items():
        for priority, program in _programs(_words(text), queue):
            programs[priority, queue] = program
    return {key: _bytecode(program) for key, program in programs.items()}


def _words(text: str) -> dict[str, str]:
    return dict(word.split("=", 1) for word in text.split())


def _pass_on(tags: Iterable[int]) -> list[Step]:
    """Steps that leave frames with these tags to the next filter.

    The tags are looked up in a bitmap, 32 to a word, since tc takes no program long enough to
    compare them one by one.
    """
    bitmap = defaultdict[int, int](int)
    for tag in tags:
        bitmap[tag // 32] |= 1 << tag % 32
    tag_field = _LOAD | _SIZES[2], 0, 0, 14
    bit_in_x = [tag_field, (_AND, 0, 0, 31), (_TO_X, 0, 0, 0), (_CONSTANT, 0, 0, 1)]
    bit_in_x += [(_SHIFT_LEFT_BY_X, 0, 0, 0), (_TO_X, 0, 0, 0)]
    word_number = [tag_field, (_AND, 0, 0, 0xFFF), (_SHIFT_RIGHT, 0, 0, 5)]
    cases: list[Step] = []
    for number, word in sorted(bitmap.items()):
        test = [(_FROM_X, 0, 0, 0), (_IF_ANY_BIT, 0, 1, word), _NO_MATCH, (_JUMP, 0, 0, len(cases))]
        cases = [(_IF_EQUAL, 0, len(test), number), *test, *cases]
    return [*bit_in_x, *word_number, *cases] if cases else []


def _programs(words: dict[str, str], queue: int) -> Iterator[tuple[int, list[Step]]]:
    """One queue's programs, each with its tc priority. A lower priority is tried first."""
    vlan = words.get("vlan", "")
    if vlan.isdecimal():
        yield CIRCUITS, _by_vlan(int(vlan), queue)
    elif vlan:
        not_ours = [[tag] for tag in _TAGGED] if vlan == "untagged" else []
        yield CIRCUITS, _if_any(not_ours, [_NO_MATCH]) + _to(queue)
    else:
        sources = [(p.version, _from(p)) for p in map(ip_network, words["from"].split(","))]
        exact = [[*tests, *_transport(version, words)] for version, tests in sources]
        rank = next(
            n for n, word in enumerate(("dport", "sport", "protocol", "from")) if word in words
        )
        yield 4 + rank, _if_any(exact, _to(queue))
        # Fragments and IP options hide the ports, so match on the source as a fallback.
        if "protocol" in words:
            yield 8, _if_any([tests for _, tests in sources], _to(queue))


def _by_vlan(vlan: int, queue: int) -> list[Step]:
    return _if_any([[tag, Test(14, 2, vlan, 0xFFF)] for tag in _TAGGED], _to(queue))


def _from(prefix: IPv4Network | IPv6Network) -> list[Test]:
    layout = _IP[prefix.version]
    address, mask = prefix.network_address.packed, prefix.netmask.packed
    return [Test(12, 2, layout.ether_type)] + [
        Test(
            layout.source + at, 4, *(int.from_bytes(each[at : at + 4]) for each in (address, mask))
        )
        for at in range(0, (prefix.prefixlen + 7) // 8, 4)
    ]


def _transport(version: int, words: dict[str, str]) -> Iterator[Test]:
    if "protocol" in words:
        yield from _protocol(version, words["protocol"])
    for word, offset in (("sport", 0), ("dport", 2)):
        if word in words:
            yield Test(_IP[version].payload + offset, 2, int(words[word]))


def _protocol(version: int, name: str) -> list[Test]:
    layout = _IP[version]
    return [Test(12, 2, layout.ether_type), Test(layout.protocol, 1, PROTOCOLS[version][name])]


def _to(queue: int) -> list[Step]:
    return [(_RETURN, 0, 0, QDISC + 1 + queue)]


def _if_any(cases: Sequence[Sequence[Test]], then: list[Step]) -> list[Step]:
    """Steps that end with `then` if all the tests of any case hold, and otherwise fall through."""
    program: list[Step] = []
    for tests in cases:
        steps = then
        for offset, size, value, mask in reversed(tests):
            load = [(_LOAD | _SIZES[size], 0, 0, offset), *([(_AND, 0, 0, mask)] if mask else [])]
            steps = [*load, (_IF_EQUAL, 0, len(steps), value), *steps]
        program += steps
    return program


def _bytecode(program: list[Step]) -> str:
    steps = [*program, _NO_MATCH]
    return ",".join([str(len(steps)), *(" ".join(map(str, step)) for step in steps)])
