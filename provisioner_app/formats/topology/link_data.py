"""Gives links their delays, lengths and risk groups, and says what was guessed or left out."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from provisioner_app.core.graph.topology import MS_PER_KM, Link
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.topology.delay import DELAY, LENGTH, MeasureReader
from provisioner_app.formats.topology.draft import Draft, count, tally
from provisioner_app.formats.topology.geography import (
    Point,
    coordinates,
    great_circle_km,
    is_on_earth,
    position,
)
from provisioner_app.formats.topology.risk_groups import RiskGroupReader

FIELDS = ("delay_ms", "length_km", "risk_groups")


class LinkData:
    """Call `of` for each of a draft's links, and then `completed` with the links that remain."""

    def __init__(self, draft: Draft, names: Mapping[str, str]) -> None:
        self._draft = draft
        self._nodes = dict(zip(names.values(), (node.fields for node in draft.nodes), strict=True))
        self._delays, self._lengths = MeasureReader(DELAY, draft), MeasureReader(LENGTH, draft)
        self._groups = RiskGroupReader(draft)

    def of(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        """The keyword arguments of `Link`."""
        return {
            "delay_ms": self._delays.of(fields),
            "length_km": self._lengths.of(fields),
            "risk_groups": self._groups.of(fields),
        }

    def completed(self, links: list[Link]) -> list[Link]:
        draft = self._draft
        for unread in filter(
            None, (self._delays.unread, self._lengths.unread, self._groups.unread)
        ):
            more = f", and {count(len(unread) - 1, 'more value')}" if unread[1:] else ""
            draft.warnings.append(f"Left out what could not be read ({unread[0]}){more}.")
        if self._lengths.without_unit and self._lengths_are_of_a_drawing(links):
            draft.guess("Left out the lengths, since they were worked out from a drawing.")
            links = [replace(link, length_km=None) for link in links]
            self._lengths.without_unit.clear()
        for reader, other in ((self._delays, "delay_us"), (self._lengths, "length_m")):
            if reader.without_unit:
                draft.guess(
                    f"Read {' and '.join(map(quoted, reader.without_unit))} in "
                    f"{reader.measure.unit}; put the unit in the name, as in "
                    f"{reader.measure.field} or {other}."
                )
        links = self._with_distances(links)
        if 0 < len(unknown := [link for link in links if delay_of(link) is None]) < len(links):
            draft.warnings.append(
                f"Found no delay or length for {tally(unknown, 'link')}; a request with "
                "max_delay_ms avoids such links."
            )
        self._groups.warn(links)
        return links

    def _lengths_are_of_a_drawing(self, links: list[Link]) -> bool:
        """topohub takes every SNDlib position for a longitude and a latitude, even pixels."""
        places = {name: at for name, fields in self._nodes.items() if (at := position(fields))}
        # No real map has many nodes that all lie on whole degrees.
        is_grid = len(places) > 10 and all(x % 1 == y % 1 == 0 for x, y in places.values())
        return (is_grid or not all(map(is_on_earth, places.values()))) and all(
            math.isclose(link.length_km, _distance(link, places) or 0, rel_tol=0.01)
            for link in links
            if link.length_km is not None
        )

    def _with_distances(self, links: list[Link]) -> list[Link]:
        """Give links that state nothing the distance between their nodes."""
        places = {name: at for name, fields in self._nodes.items() if (at := coordinates(fields))}
        # Some files put a drawing's positions under these names, or 0, 0 for "not known".
        if not all(map(is_on_earth, places.values())):
            return links
        places = {name: place for name, place in places.items() if any(place)}
        distances = [_distance(link, places) if delay_of(link) is None else None for link in links]
        if measured := len(distances) - distances.count(None):
            self._draft.guess(
                f"Took the great-circle distance for the length of {count(measured, 'link')}; "
                "real cables are longer, so give length_km or delay_ms if delay matters."
            )
        return [
            link if km is None else replace(link, length_km=km)
            for link, km in zip(links, distances, strict=True)
        ]


def delay_of(link: Link) -> float | None:
    """The delay that a link states, or that follows from its length."""
    if link.delay_ms is None and link.length_km is not None:
        return round(link.length_km * MS_PER_KM, 6)
    return link.delay_ms


def of_both_directions(one: Link, other: Link) -> dict[str, Any]:
    """The worse of two directions, so that a limit on delay or a backup holds for both."""
    delays = [delay for delay in map(delay_of, (one, other)) if delay is not None]
    lengths = [km for km in (one.length_km, other.length_km) if km is not None]
    is_stated = one.delay_ms is not None or other.delay_ms is not None
    return {
        "delay_ms": max(delays) if is_stated else None,
        "length_km": max(lengths, default=None),
        "risk_groups": tuple(dict.fromkeys(one.risk_groups + other.risk_groups)),
    }


def link_data_entry(link: Link) -> dict[str, Any]:
    """The fields for a topology file. A delay that only follows from the length is left out."""
    follows = link.delay_ms == delay_of(replace(link, delay_ms=None))
    values = (None if follows else link.delay_ms, link.length_km, list(link.risk_groups) or None)
    return {field: value for field, value in zip(FIELDS, values, strict=True) if value is not None}


def _distance(link: Link, places: Mapping[str, Point]) -> float | None:
    if link.source in places and link.target in places:
        return round(great_circle_km(places[link.source], places[link.target]), 3)
    return None
