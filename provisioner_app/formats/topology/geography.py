"""Nodes' places on the Earth, and the distances between them."""

import math
from collections.abc import Mapping
from typing import Any

Point = tuple[float, float]

GEOGRAPHIC_AXES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"))

_EARTH_RADIUS_KM = 6371.0


def position(fields: Mapping[str, Any]) -> Point | None:
    """Where to draw a node. This may be a place on the Earth, or only on a page."""
    return _point(fields.get("pos")) or coordinates(fields) or _on_axes(fields, "x", "y")


def coordinates(fields: Mapping[str, Any]) -> Point | None:
    """A node's longitude and latitude, if the file calls them that."""
    return next(filter(None, (_on_axes(fields, *axes) for axes in GEOGRAPHIC_AXES)), None)


def is_on_earth(point: Point) -> bool:
    return abs(point[0]) <= 180 and abs(point[1]) <= 90


def great_circle_km(one: Point, other: Point) -> float:
    """The shortest distance over the ground between two (longitude, latitude).

    >>> round(great_circle_km((0, 0), (0, 90)))
    10008
    """
    lon1, lat1, lon2, lat2 = map(math.radians, (*one, *other))
    north, east = math.sin((lat2 - lat1) / 2), math.sin((lon2 - lon1) / 2)
    haversine = north**2 + math.cos(lat1) * math.cos(lat2) * east**2
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(max(haversine, 0), 1)))


def _on_axes(fields: Mapping[str, Any], x: str, y: str) -> Point | None:
    return _point((fields[x], fields[y])) if x in fields and y in fields else None


def _point(pair: object) -> Point | None:
    if not isinstance(pair, list | tuple):
        return None
    try:
        x, y = (float(str(number).replace(",", ".")) for number in pair)
    except ValueError:
        return None
    return (x, y) if math.isfinite(x) and math.isfinite(y) else None
