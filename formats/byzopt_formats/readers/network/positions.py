"""The latitude and longitude of an underlay's nodes, and whether a file's are geographic at all."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.network.nodes import Nodes
from byzopt_formats.readers.numerals import number
from byzopt_model.errors import ScenarioError

_KEY = "network.coordinates"
_RANGES = "a latitude from -90 to 90 and a longitude from -180 to 180"
_OPEN_SEA_DEGREES = 4
"""There is no land this near to (0, 0), which is where layout algorithms put a drawing."""


class Positions(NamedTuple):
    degrees: NDArray[np.float64]
    """Each node's latitude and longitude, or NaN."""
    drawing: str
    """If the file's positions were discarded, a clause that says why."""
    notes: list[str]


def locate(
    stated: Mapping[int, dict[str, Any]], given: Mapping[str, Sequence[float]], nodes: Nodes
) -> Positions:
    """`stated` holds the file's attributes by node, and `given` overrides them."""
    overrides = _overrides(given, nodes)
    named = {node: each for node, each in stated.items() if each.keys() != {"pos"}}
    # Beside latitudes and longitudes, `pos` is a layout.
    if named:
        pairs = {
            node: [each.get("latitude"), each.get("longitude")] for node, each in named.items()
        }
    else:
        pairs = {node: each["pos"][::-1] for node, each in stated.items()}
    parsed = {node: _degrees(pair) for node, pair in pairs.items()}
    drawing = _drawing(parsed, bool(named), nodes)
    degrees = np.full((len(nodes.names), 2), np.nan)
    used = [] if drawing else [node for node in parsed if node not in overrides]
    for node in used:
        if not _is_on_earth(parsed[node]):
            cause = f"{nodes.shown(node)} has {_described(pairs[node])}"
            raise ScenarioError(cause, f"Give {_RANGES}, here or in {_KEY}.", nodes.places[node])
        degrees[node] = parsed[node]
    for node, position in overrides.items():
        degrees[node] = position
    notes = []
    if used and not named:
        notes.append(f"read each position as longitude, then latitude; otherwise set {_KEY}")
    return Positions(degrees, drawing, notes)


def _overrides(given: Mapping[str, Sequence[float]], nodes: Nodes) -> dict[int, Sequence[float]]:
    overrides = {}
    for name, position in given.items():
        node = nodes.find(name, _KEY)
        if not _is_on_earth(position):
            cause = f"{name!r} is given the position {list(position)}"
            raise ScenarioError(cause, f"Give {_RANGES}, in that order.", _KEY)
        if node in overrides:
            raise ScenarioError(f"{nodes.shown(node)} is named twice", "Keep one entry.", _KEY)
        overrides[node] = position
    return overrides


def _degrees(pair: list[Any]) -> list[float]:
    # No coordinate has thousands, so a comma is a decimal mark.
    return [number(str(value).replace(",", ".")) for value in pair]


def _is_on_earth(position: Sequence[float]) -> bool:
    return len(position) == 2 and abs(position[0]) <= 90 and abs(position[1]) <= 180


def _described(pair: list[Any]) -> str:
    if len(pair) != 2:
        return "a position that is not two numbers"
    return " and ".join(
        f"no {axis}" if value is None else f"the {axis} {str(value)[:20]}"
        for axis, value in zip(("latitude", "longitude"), pair, strict=True)
    )


def _drawing(parsed: dict[int, list[float]], are_named: bool, nodes: Nodes) -> str:
    """Why the positions are not geographic, or "" if they may be."""
    numeric = {node: pair for node, pair in parsed.items() if not any(map(math.isnan, pair))}
    outside = [node for node, pair in numeric.items() if not _is_on_earth(pair)]
    values = [value for pair in numeric.values() for value in pair]
    # Converters also put drawings under `lat` and `lon`. There, a rare outlier is only a mistake.
    tolerated = max(1, len(numeric) // 10) if are_named else 0
    if len(outside) > tolerated:
        reason = f"{nodes.shown(outside[0])} would have {_described(numeric[outside[0]])}"
    elif are_named or not values:
        return ""
    elif all(value.is_integer() for value in values):
        reason = "all are whole numbers, as in a drawing"
    elif max(map(abs, values)) <= _OPEN_SEA_DEGREES:
        reason = "all are near (0, 0), as in a drawing"
    else:
        return ""
    return f"the file's positions are not geographic: {reason}"
