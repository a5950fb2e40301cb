"""From a draft's links to two-way links with capacities. Each change made leaves a warning."""

from collections import Counter, defaultdict, deque
from collections.abc import Mapping
from dataclasses import replace

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Link
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.topology.capacity import UNIT_OPTION, Capacities, is_about_capacity
from provisioner_app.formats.topology.draft import Draft, Entry, count, known_end, listing, tally
from provisioner_app.formats.topology.link_data import (
    FIELDS,
    LinkData,
    delay_of,
    of_both_directions,
)
from provisioner_app.formats.topology.ports import SwitchPort, port_fields
from provisioner_app.formats.values.fields import Model, validate
from provisioner_app.formats.values.rates import SLOW_BPS, format_rate


class _OwnFields(Model):
    source_port: SwitchPort | None = None
    target_port: SwitchPort | None = None


_NONE_STATED = _OwnFields()
_CAPACITY_OPTION = "--capacity or the setting CAPACITY"


def checked_links(
    draft: Draft, names: Mapping[str, str], capacity_bps: int | None, unit: str
) -> tuple[list[Link], str]:
    """The links between the named nodes, and where their capacities came from.

    Until the last step, a capacity of 0 means none.
    """
    capacities = Capacities(draft, unit, may_guess=not capacity_bps)
    data = LinkData(draft, names)
    links = [_link(entry, names, draft.foreign, capacities, data) for entry in draft.links]
    if unit and not (capacities.used_unit and draft.unit in ("", unit)):
        draft.warnings.append(f"Did not use the unit {unit}: no capacity in the file lacks one.")
    # Other programs list edges in any order. Sort them, so that default port numbers do not depend
    # on that order.
    if draft.foreign and not draft.keeps_order:
        rank = {name: number for number, name in enumerate(names.values())}
        links.sort(key=lambda link: sorted((rank[link.source], rank[link.target])))
    if loops := [link for link in links if link.source == link.target]:
        draft.warnings.append(f"Dropped {tally(loops, 'self-loop')}; no path can use one.")
    links = _merge_directions([link for link in links if link.source != link.target], draft)
    if not links:
        raise InputError("the topology has no links")
    links = data.completed(links)
    _note_parallels(links, draft.warnings)
    if slow := [link for link in links if 0 < link.capacity_bps < SLOW_BPS]:
        draft.guess(
            f"Kept {tally(slow, 'link')} below 1 Mbit/s; a capacity with no unit is in bit/s. "
            f"Name another with {UNIT_OPTION}."
        )
    unread = draft.unnamed_numbers or " and ".join(map(quoted, capacities.ignored_fields))
    in_file = draft.capacities_in or " and ".join(map(quoted, capacities.used_fields))
    filled = _with_capacities(links, capacity_bps, unread, draft)
    if not (missing := sum(not link.capacity_bps for link in links)):
        return filled, in_file
    if missing == len(links):
        return filled, _CAPACITY_OPTION
    return filled, f"{in_file}, and for {count(missing, 'link')} from {_CAPACITY_OPTION}"


def _link(
    entry: Entry, names: Mapping[str, str], foreign: bool, capacities: Capacities, data: LinkData
) -> Link:
    with within(entry.place):
        others = {
            field: value
            for field, value in entry.fields.items()
            if field in _OwnFields.model_fields
            or not (foreign or field in ("source", "target", *FIELDS) or is_about_capacity(field))
        }
        stated = validate(_OwnFields, others) if others else _NONE_STATED
        ports = port_fields("source", stated.source_port) | port_fields(
            "target", stated.target_port
        )
        source, target = known_end(entry, "source", names), known_end(entry, "target", names)
        return Link(source, target, capacities.of(entry.fields), **data.of(entry.fields), **ports)


def _merge_directions(links: list[Link], draft: Draft) -> list[Link]:
    """Merge each link with its reverse, where the two are the directions of one cable.

    That is so if the file is directed, or lists every link both ways. Otherwise it is assumed if
    their capacities agree, unless the file declares a multigraph, because one cable counted as two
    would be overbooked.
    """
    listed = Counter((link.source, link.target) for link in links)
    directed = draft.directed or (
        not draft.multigraph and all(listed[b, a] == times for (a, b), times in listed.items())
    )
    if draft.multigraph and not directed:
        return links
    partners: dict[int, int] = {}
    for equal_only in (True, False) if directed else (True,):  # Pair equal capacities first.
        _pair_up(links, partners, equal_only)
    pairs = [(links[one], links[other]) for one, other in sorted(partners.items()) if one < other]
    if pairs:
        draft.guessed |= not draft.directed
        draft.warnings.append(
            f"Merged {tally([one for one, _ in pairs], 'link')} listed both ways, since a link is "
            "two-way; list parallel links the same way round."
        )
    if unequal := [one for one, other in pairs if one.capacity_bps != other.capacity_bps]:
        draft.warnings.append(
            f"Took the lower stated capacity for {tally(unequal, 'link')} whose directions differ."
        )
    if unequal := [one for one, other in pairs if len({*map(delay_of, (one, other))} - {None}) > 1]:
        draft.warnings.append(
            f"Took the longer delay for {tally(unequal, 'link')} whose directions differ."
        )
    one_way = [link for index, link in enumerate(links) if index not in partners]
    if draft.directed and one_way:
        draft.warnings.append(f"Made {tally(one_way, 'one-way link')} two-way.")
    return [
        _joined(link, links[partners[index]]) if index in partners else link
        for index, link in enumerate(links)
        if index <= partners.get(index, index)
    ]


def _pair_up(links: list[Link], partners: dict[int, int], equal_only: bool) -> None:
    alone: defaultdict[tuple[object, ...], deque[int]] = defaultdict(deque)
    for index, link in enumerate(links):
        if index in partners:
            continue
        near = link.source, link.source_port, link.source_interface
        far = link.target, link.target_port, link.target_interface
        capacity = link.capacity_bps if equal_only else None
        if reverses := alone[far, near, capacity]:
            partners[index] = other = reverses.popleft()
            partners[other] = index
        else:
            alone[near, far, capacity].append(index)


def _joined(one: Link, other: Link) -> Link:
    stated = filter(None, (one.capacity_bps, other.capacity_bps))
    return replace(one, capacity_bps=min(stated, default=0), **of_both_directions(one, other))


def _note_parallels(links: list[Link], warnings: list[str]) -> None:
    between = Counter(tuple(sorted((link.source, link.target))) for link in links)
    if parallel := [f"{a}-{b} ×{times}" for (a, b), times in between.items() if times > 1]:
        warnings.append(
            f"Kept the parallel links between {count(len(parallel), 'pair')} of nodes separate "
            f"({listing(parallel)}); a connection uses one of them."
        )


def _with_capacities(
    links: list[Link], capacity_bps: int | None, unread: str, draft: Draft
) -> list[Link]:
    missing = [link for link in links if not link.capacity_bps]
    if not missing:
        if capacity_bps:
            draft.warnings.append(
                f"Did not use {format_rate(capacity_bps)}: every link has a capacity."
            )
        return links
    remedy = f"name their unit with {UNIT_OPTION}"
    if not draft.unnamed_numbers:
        remedy = f"call them 'capacity', or {remedy}"
    hint = f" Passed over {unread}; for capacities, {remedy}." if unread else ""
    if not capacity_bps:
        raise InputError(
            f"the capacity is missing or zero for {tally(missing, 'link')}; fill "
            f"it in with --capacity RATE, or the controller's CAPACITY setting.{hint}".rstrip(".")
        )
    draft.guessed |= bool(unread)
    draft.warnings.append(
        f"Gave {format_rate(capacity_bps)} to {tally(missing, 'link')} whose capacity is missing "
        f"or zero.{hint}"
    )
    return [replace(link, capacity_bps=link.capacity_bps or capacity_bps) for link in links]
