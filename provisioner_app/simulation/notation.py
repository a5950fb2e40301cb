"""Policies, capacities, costs, surges and failures as they are written on a command line."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import chain, count
from numbers import Real
from typing import Any

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.failures import Failure
from provisioner_app.core.graph.routes import Routes
from provisioner_app.custom.loading import OwnCode, Source, is_file, load_policy, source_of
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.values.durations import parse_duration
from provisioner_app.formats.values.rates import parse_rate
from provisioner_app.policies import FreeLinkWeight, is_built_in
from provisioner_app.simulation.runs.jobs import Capacity, Contender
from provisioner_app.simulation.workload.failures import KINDS, Cut, RandomCuts
from provisioner_app.simulation.workload.traffic import DAY_S, Surge

_NUMBER = r"([0-9]{1,12}(?:\.[0-9]{0,12})?|\.[0-9]{1,12})"
_MAX_FAILURES_A_DAY = 1000
_MAX_CAPACITY_FACTOR = 1000
_DELAYS_MS = (0.001, 100_000)
_RESERVED = ("baseline", "upper bound", "rigid bound")
_DAYS_IN = {"day": 1, "month": 365 / 12, "year": 365}


def contender(policy: Any, free_link_weight: FreeLinkWeight = "zero") -> Contender:
    """A policy as it is written, or a program's own function or class.

    >>> str(contender("baseline@130G")), str(contender("lp-k10@1.5x"))
    ('baseline@130Gbps', 'lp-k10@1.5x')
    """
    source: Source
    if isinstance(policy, str | os.PathLike):
        text = os.fspath(policy).strip()
        is_plain = is_file(text) or not re.search("@[^@/:]*$", text)
        name, at, other_capacity = (text, "", "") if is_plain else text.rpartition("@")
        source = source_of(name)
    else:
        name, at, source = _name_of(policy), "", OwnCode(policy)
    load_policy(name, source=source)  # Refuses one that is unknown, or does not load.
    has_cag = source or name.startswith("provisioner") or not is_built_in(name)
    weight = free_link_weight if has_cag else "zero"
    return Contender(name, capacity(other_capacity) if at else None, weight, source)


def contenders(policies: Iterable[Any], free_link_weight: FreeLinkWeight) -> list[Contender]:
    """The policies in the order given, without repeats. Functions with one name are numbered."""
    found = list(dict.fromkeys(contender(each, free_link_weight) for each in policies))
    taken = {*_RESERVED, *(str(x) for x in found if not isinstance(x.source, OwnCode))}
    for at, each in enumerate(found):
        if isinstance(each.source, OwnCode):
            names = chain([each.policy], (f"{each.policy} {n}" for n in count(2)))
            found[at] = each._replace(policy=next(x for x in names if x not in taken))
            taken.add(found[at].policy)
    return found


def labelled(policies: Mapping[Any, Any], free_link_weight: FreeLinkWeight) -> list[Contender]:
    """The policies, each under the name that the caller chose."""
    found = []
    for label, policy in policies.items():
        each = contender(policy, free_link_weight)
        if str(label) != str(each) or each.source:
            if label in _RESERVED:
                raise InputError(f"{label!r} is the name of a row that is always there", "policies")
            each = each._replace(label=str(label))
        found.append(each)
    return found


def _name_of(code: Any) -> str:
    """
    >>> _name_of(partial(round, ndigits=2)), _name_of(lambda: 0)
    ('round:ndigits=2', 'lambda')
    """
    if isinstance(code, partial):
        shown = {k: x for k, x in code.keywords.items() if isinstance(x, str | Real | None)}
        return _name_of(code.func) + "".join(f":{key}={value}" for key, value in shown.items())
    return str(getattr(code, "__name__", type(code).__name__)).strip("<>")


def capacity(text: str) -> Capacity:
    """A rate for every link, or a factor on each link's own, such as 1.3x."""
    if not text.strip().endswith("x"):
        return Capacity(rate(text, "130G, or an x, as in 1.3x"))
    factor = _number(text.strip()[:-1])
    if not 0 < factor <= _MAX_CAPACITY_FACTOR:
        raise InputError(f"a factor must be above 0 and at most {_MAX_CAPACITY_FACTOR}")
    return Capacity(factor=factor)


def rate(text: str, example: str = "100G") -> int:
    """A rate in bit/s. A small bare number is refused, since its unit was surely forgotten."""
    if re.fullmatch(r"[0-9.]{1,4}", text.strip()):
        raise InputError(f"{quoted(text)} needs a unit, as in {example}")
    return parse_rate(text)


def cost_per_day(text: str) -> float:
    """
    >>> cost_per_day("5/day"), cost_per_day("730/year"), round(cost_per_day("365"), 6)
    (5.0, 2.0, 12.0)
    """
    amount, slash, period = text.partition("/")
    try:
        cost = float(amount) / _DAYS_IN[period.strip() if slash else "month"]
    except (ValueError, KeyError):
        cost = math.nan
    if not 0 < cost < math.inf:
        raise InputError(
            f"{quoted(text)} is not an amount above 0 per day, month or year, such as 5000/month"
        )
    return cost


def surge(text: str) -> Surge:
    """
    >>> surge("18:30,90m,4,Paris")
    Surge(start_s=66600, length_s=5400.0, factor=4.0, node='Paris')
    """
    start, length, times, *node = _parts(text.split(",", 3), 3, "18:00,1h,5")
    factor = _number(times.removesuffix("x"))
    if factor < 1:
        raise InputError("a surge's factor must be at least 1")
    return Surge(_time_of_day(start), _length_s(length), factor, *node)


def max_delay(text: str) -> tuple[str, float]:
    """A service class, and its limit in milliseconds.

    >>> max_delay("interactive,20ms"), max_delay("elastic, 7.5")
    (('interactive', 20.0), ('elastic', 7.5))
    """
    name, limit = _parts(text.split(",", 1), 2, "interactive,20ms")
    limit_ms = _number(limit.removesuffix("ms").strip())
    if not _DELAYS_MS[0] <= limit_ms <= _DELAYS_MS[1]:
        raise InputError("a limit must be from {:g} to {:,} ms".format(*_DELAYS_MS))
    return name, limit_ms


def cut(text: str, routes: Routes) -> Cut:
    name, start, length = _parts(text.rsplit(",", 2), 3, "9-12,11:00,2h")
    return Cut(_failing_links(name, routes), _time_of_day(start), _length_s(length))


def _failing_links(name: str, routes: Routes) -> frozenset[int]:
    """A bare name is a link's if it can be. A name may also have its kind, as in node:9."""
    if link := routes.topology.link(name):
        return frozenset([link.index])
    failures = routes.failures.all
    found = [x for x in failures if name == f"{x.kind}:{x.name}"]
    found = found or [x for x in failures if name == x.name]
    if len(found) > 1:
        raise InputError(f"write {' or '.join(quoted(f'{x.kind}:{name}') for x in found)}")
    if not found:
        examples = {x.kind: quoted(x.name) for x in reversed(failures)}
        known = ", ".join(f"a {_spoken(x)} is {examples[x]}" for x in KINDS if x in examples)
        raise InputError(f"unknown link, node or risk group {quoted(name)}; {known}")
    return found[0].links


def random_cuts(text: str, failures: Sequence[Failure]) -> RandomCuts:
    how_many, length = _parts(text.split(",", 1), 2, "0.5,4h")
    kind = KINDS[0]
    if named := re.fullmatch(r"(.*),([^0-9]*[^0-9 ])", length):
        length, kind = named[1], re.sub("[ -]", "_", named[2].strip().lower()).removesuffix("s")
    if kind not in KINDS:
        raise InputError(f"what fails is one of {', '.join(KINDS)}, not {quoted(kind)}")
    if (per_day := _number(how_many)) > _MAX_FAILURES_A_DAY:
        raise InputError(f"there may be at most {_MAX_FAILURES_A_DAY} failures a day")
    if not (choices := tuple(each.links for each in failures if each.kind == kind)):
        raise InputError(f"the topology has no {_spoken(kind)}")
    return RandomCuts(kind, choices, per_day, _length_s(length))


def _spoken(kind: str) -> str:
    return kind.replace("_", " ")


def _parts(parts: list[str], fewest: int, example: str) -> list[str]:
    if len(parts) < fewest:
        raise InputError(f"{quoted(','.join(parts))} lacks a part; write it like {example}")
    return [part.strip() for part in parts]


def _number(text: str) -> float:
    if not re.fullmatch(_NUMBER, text):
        raise InputError(f"{quoted(text)} is not a number such as 1.5")
    return float(text)


def _time_of_day(text: str) -> int:
    if not (found := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", text)):
        raise InputError(f"{quoted(text)} is not a time of day such as 18:30")
    return int(found[1]) * 3600 + int(found[2]) * 60


def _length_s(text: str) -> float:
    if not 0 < (length_s := parse_duration(text)) <= DAY_S:
        raise InputError(f"{quoted(text)} is not a length above zero and up to a day")
    return length_s
