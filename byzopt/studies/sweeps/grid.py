"""The combinations of a sweep, in their order: the last key varies fastest."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from hashlib import blake2b
from itertools import product
from typing import Any

from byzopt_deploy.cluster import deal, hash_inputs
from byzopt_model import limits
from byzopt_model.errors import ScenarioError
from byzopt_model.planning.plan import make_plan
from byzopt_model.scenario.keys import input_files
from byzopt_model.scenario.schema import Scenario, changed, keys_of
from byzopt_model.scenario.values import plain

Cell = str | int | float | bool | None

_LONGEST = 120
"""A longer list or table, such as a whole graph, goes by its position and a digest."""

_GLANCE_S = 0.1
"""To find a mistake in a scenario, its conditions need not be decided."""


@dataclass(frozen=True, eq=False)
class Grid:
    base: Scenario
    values: dict[str, list[Any]]

    def __len__(self) -> int:
        return math.prod(map(len, self.values.values()))

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Each combination, as changes to the base."""
        for values in product(*self.values.values()):
            yield dict(zip(self.values, values, strict=True))

    def cells(self) -> dict[str, list[Cell]]:
        """The values as a table shows them."""
        return {
            key: [_cell(value, position) for position, value in enumerate(values, start=1)]
            for key, values in self.values.items()
        }

    def hash_inputs(self) -> dict[str, str]:
        """Of the files that the base names, or any of the values."""
        by_files = {tuple(input_files(keys_of(self.base))): self.base}
        for key, values in self.values.items():
            for value in values:
                with suppress(ScenarioError):
                    variant = changed(self.base, {key: value})
                    by_files[tuple(input_files(keys_of(variant)))] = variant
        return {file: sha for each in by_files.values() for file, sha in hash_inputs(each).items()}


def make_grid(base: Scenario, vary: Mapping[str, Iterable[Any]]) -> Grid:
    if not isinstance(vary, Mapping) or not vary:
        raise ScenarioError("no key is varied", 'Give some, as in {"seed": [0, 1, 2]}.', "vary")
    values = {str(key): _listed(str(key), each) for key, each in vary.items()}
    limits.RUNS.enforce(math.prod(map(len, values.values())), "Vary fewer keys or values.", "vary")
    grid = Grid(base, values)
    _refuse_if_hopeless(grid)
    return grid


def _listed(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise ScenarioError(f"{values!r:.40} is no list of values", "Put it in a list.", key)
    if not (listed := [None if value is None else plain(value, key) for value in values]):
        raise ScenarioError("it has no values to try", "Give at least one.", key)
    return listed


def _refuse_if_hopeless(grid: Grid) -> None:
    """What no combination gets past, even when forced, is a mistake such as a misspelt key."""
    first = None
    for changes in grid:
        try:
            deal(make_plan(changed(grid.base, changes), _GLANCE_S), force=True, recorded=False)
        except ScenarioError as refusal:
            first = first or refusal
        else:
            return
    if first:
        raise first


def _cell(value: Any, position: int) -> Cell:
    if isinstance(value, type):
        return value.__name__
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, list | dict):
        text = json.dumps(value, ensure_ascii=False, default=lambda plugin: plugin.__name__)
        digest = blake2b(text.encode(errors="replace"), digest_size=4).hexdigest()
        return text if len(text) <= _LONGEST else f"#{position} ({digest})"
    cell: Cell = value
    return cell
