"""The combinations of a sweep, in their order: the last key varies fastest."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from hashlib import blake2b
from itertools import product
from pathlib import Path
from typing import Any

from byzopt_model import limits
from byzopt_model.errors import ScenarioError, encodable
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_planner.scenario.saved_tables import is_saved
from byzopt_planner.scenario.schema import Scenario, changed
from byzopt_planner.scenario.values import to_plain

Cell = str | int | float | bool | None

_MAX_CELL_LENGTH = 120
"""A longer list or table, such as a whole graph, is labelled with its position and a digest."""

_VALIDATION_TIME_LIMIT_S = 0.1
"""Short, because validating a scenario does not require deciding its conditions."""


@dataclass(frozen=True, eq=False)
class Combinations:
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


def combine(base: Scenario, vary: Mapping[str, Iterable[Any]]) -> Combinations:
    if not isinstance(vary, Mapping) or not vary:
        raise ScenarioError("no key is varied", 'Give some, as in {"seed": [0, 1, 2]}.', "vary")
    values = {str(key): _value_list(str(key), each) for key, each in vary.items()}
    limits.RUNS.enforce(math.prod(map(len, values.values())), "Vary fewer keys or values.", "vary")
    combinations = Combinations(base, values)
    _require_one_runnable(combinations)
    return combinations


def _value_list(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise ScenarioError(f"{values!r:.40} is not a list of values", "Put it in a list.", key)
    converted = [None if value is None else to_plain(value, key) for value in values]
    if not converted:
        raise ScenarioError("it has no values to try", "Give at least one.", key)
    return converted


def _require_one_runnable(combinations: Combinations) -> None:
    """If every combination is refused even when forced, the input is wrong: a misspelt key, say."""
    first_refusal = None
    for changes in combinations:
        try:
            plan = make_plan(changed(combinations.base, changes), _VALIDATION_TIME_LIMIT_S)
            build_cluster(plan, force=True, recorded=False)
        except ScenarioError as refusal:
            if first_refusal is None:
                first_refusal = refusal
        else:
            return
    if first_refusal:
        raise first_refusal


def _cell(value: Any, position: int) -> Cell:
    if isinstance(value, type):
        return value.__name__
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, list | dict):
        text = json.dumps(value, ensure_ascii=False, default=lambda plugin: plugin.__name__)
        digest = blake2b(text.encode(errors="replace"), digest_size=4).hexdigest()
        return encodable(text) if len(text) <= _MAX_CELL_LENGTH else f"#{position} ({digest})"
    if isinstance(value, str):
        return Path(value).name if is_saved(Path(value)) else encodable(value)
    cell: Cell = value
    return cell
