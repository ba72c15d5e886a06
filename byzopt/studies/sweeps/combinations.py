"""The combinations of a sweep, in their order: the last key varies fastest.

Keys that vary together have lists of one length, and take their values from the same position.
"""

import json
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from itertools import islice, product
from pathlib import Path
from typing import Any

from byzopt.studies.sweeps.keys import refuse_overlaps
from byzopt_model import limits
from byzopt_model.errors import ScenarioError, counted, encodable
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_planner.scenario.saved_tables import is_saved
from byzopt_planner.scenario.schema import Scenario, changed
from byzopt_planner.scenario.values import to_plain

Cell = str | int | float | bool | None

DIGEST_CELL = re.compile(r"#(\d+) (\([0-9a-f]{8}\))")

_MAX_CELL_LENGTH = 120
"""A longer list or table, such as a whole graph, is labelled with its position and a digest."""

_MAX_OUTLINE_ENTRIES = 16

_VALIDATION_TIME_LIMIT_S = 0.1
"""Short, because validating a scenario does not require deciding its conditions."""


@dataclass(frozen=True, eq=False)
class Combinations:
    base: Scenario
    values: dict[str, list[Any]]
    together: list[list[str]]

    def __len__(self) -> int:
        return math.prod(map(len, dimensions(self.values, self.together)))

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Each combination, as changes to the base."""
        return crossed(dimensions(self.values, self.together))

    def cells(self) -> dict[str, list[Cell]]:
        """The values as a table shows them."""
        return {
            key: [_cell(value, position) for position, value in enumerate(values, start=1)]
            for key, values in self.values.items()
        }

    def outlines(self) -> dict[str, str]:
        """For each cell that is a digest, its value as abridged JSON, from which to label it."""
        return {
            cell: encodable(_json(_abridged(value)))
            for key, cells in self.cells().items()
            for cell, value in zip(cells, self.values[key], strict=True)
            if isinstance(cell, str) and DIGEST_CELL.fullmatch(cell)
        }


def dimensions(
    values: Mapping[str, Sequence[Any]], together: Sequence[Sequence[str]]
) -> list[list[dict[str, Any]]]:
    """For each key, or keys that vary together, the changes that it can make."""
    group_of = {key: tuple(group) for group in together for key in group}
    groups = dict.fromkeys(group_of.get(key, (key,)) for key in values)
    return [
        [
            dict(zip(group, each, strict=True))
            for each in zip(*(values[key] for key in group), strict=True)
        ]
        for group in groups
    ]


def crossed(choices: Iterable[Sequence[dict[str, Any]]]) -> Iterator[dict[str, Any]]:
    for parts in product(*choices):
        yield {key: value for part in parts for key, value in part.items()}


def combine(
    base: Scenario, vary: Mapping[Any, Iterable[Any]], recorded_keys: Collection[str] = ()
) -> Combinations:
    """`recorded_keys` are those of the sweep to resume, which an earlier release may have begun."""
    if not isinstance(vary, Mapping) or not vary or () in vary:
        raise ScenarioError("no key is varied", 'Give some, as in {"seed": [0, 1, 2]}.', "vary")
    groups = [list(map(str, key)) if isinstance(key, tuple) else [str(key)] for key in vary]
    keys = [key for group in groups for key in group]
    if sorted(keys) != sorted(recorded_keys):
        refuse_overlaps(keys)
    values = {}
    runs = 1
    for (key, given), group in zip(vary.items(), groups, strict=True):
        listed = _value_list("+".join(group), given)
        columns = _columns(group, listed) if isinstance(key, tuple) else [listed]
        for name, column in zip(group, columns, strict=True):
            values[name] = [None if value is None else to_plain(value, name) for value in column]
        runs *= len(listed)
    limits.RUNS.enforce(runs, "Vary fewer keys or values.", "vary")
    combinations = Combinations(base, values, [group for group in groups if len(group) > 1])
    _require_one_runnable(combinations)
    return combinations


def _value_list(key: str, values: Iterable[Any]) -> list[Any]:
    if not _is_list(values):
        raise ScenarioError(f"{values!r:.40} is not a list of values", "Put it in a list.", key)
    listed = list(islice(values, limits.RUNS.most + 1))
    limits.RUNS.enforce(len(listed), "Vary fewer values.", key, at_least=True)
    if not listed:
        raise ScenarioError("it has no values to try", "Give at least one.", key)
    return listed


def _columns(keys: Sequence[str], rows: Sequence[Any]) -> list[list[Any]]:
    table = []
    for row in rows:
        values = list(islice(row, len(keys) + 1)) if _is_list(row) else []
        if len(values) != len(keys):
            cause = f"{row!r:.40} is not a list of {counted(len(keys), 'value')}"
            remedy = "Give one for each key, as in f+graph.n=[1,4],[2,7]."
            raise ScenarioError(cause, remedy, "+".join(keys))
        table.append(values)
    return [list(column) for column in zip(*table, strict=True)]


def _is_list(values: object) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)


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
        text = _json(value)
        digest = blake2b(text.encode(errors="replace"), digest_size=4).hexdigest()
        return encodable(text) if len(text) <= _MAX_CELL_LENGTH else f"#{position} ({digest})"
    if isinstance(value, str):
        return Path(value).name if is_saved(Path(value)) else encodable(value)
    cell: Cell = value
    return cell


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=lambda plugin: plugin.__name__)


def _abridged(value: Any) -> Any:
    if isinstance(value, list | dict) and len(value) > _MAX_OUTLINE_ENTRIES:
        return f"{len(value):,} entries"
    if isinstance(value, dict):
        return {key: _abridged(each) for key, each in value.items()}
    return list(map(_abridged, value)) if isinstance(value, list) else value
