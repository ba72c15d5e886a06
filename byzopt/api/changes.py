"""A user's changes by dotted path. A table that is set must not silently undo an earlier one."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from byzopt_model.errors import ScenarioError
from byzopt_planner.scenario.keys import assign, dotted


def path_of(key: str) -> tuple[str, ...]:
    """`adversary[0].kind` and `adversary.0.kind` are one path."""
    path = dotted(key)
    # The keys of these tables are agents' names, in which a leading zero counts.
    if not path.startswith(("start.", "network.places.", "network.coordinates.")):
        path = re.sub(r"(?<=\.)0+(?=\d+(?:\.|$))", "", path)
    return tuple(path.split("."))


def contains(outer: str, inner: str) -> bool:
    path = path_of(outer)
    return path == path_of(inner)[:-1][: len(path)]


def in_effective_order(
    changes: Iterable[tuple[str, Any]], warn: Callable[[str], None]
) -> dict[str, Any]:
    """A key moves behind a later table that leaves it open. Otherwise the later change wins."""
    ordered: dict[str, Any] = {}
    for key, value in changes:
        inside = {each: ordered.pop(each) for each in list(ordered) if contains(key, each)}
        ordered.pop(key, None)
        ordered[key] = value
        for inner, earlier in inside.items():
            if leaves_open(key, value, inner):
                ordered[inner] = earlier
            else:
                warn(replaced(inner, key))
    return ordered


def replaced(inner: str, outer: str) -> str:
    return f"setting {inner} has no effect, since {outer} then replaces it"


def leaves_open(outer: str, value: Any, inner: str) -> bool:
    """Whether the value of `outer` has a place for the key `inner`, and does not fill it."""
    from byzopt_planner.scenario.values import to_plain  # `--help` must not load numpy

    rest = path_of(inner)[len(path_of(outer)) :]
    plain = place = None if value is None else to_plain(value, outer)
    for depth, part in enumerate(rest):
        if isinstance(place, dict) and part in place:
            place = place[part]
        elif isinstance(place, list) and part.isdecimal() and int(part) < len(place):
            place = place[int(part)]
        elif isinstance(place, dict):
            return not any(map(str.isdecimal, rest[depth + 1 :]))  # no list is made up
        else:
            is_kind = isinstance(place, str | type) and part != "kind"
            return is_kind and _takes_parameters(outer, plain, inner)
    return False


def _takes_parameters(outer: str, value: Any, inner: str) -> bool:
    keys: dict[str, Any] = {}
    try:
        assign(keys, outer, value)
        assign(keys, inner, None)
    except ScenarioError:
        return False
    return True
