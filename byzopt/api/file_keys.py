"""The options of `check` that settle how a file is read, as keys of a scenario."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypedDict

from pydantic import ValidationError

from byzopt_model.errors import ScenarioError
from byzopt_model.graph import Graph
from byzopt_planner.graphs import build_graph
from byzopt_planner.scenario.graph import GraphTable
from byzopt_planner.scenario.mistakes import refusal
from byzopt_planner.scenario.schema import Scenario, changed
from byzopt_planner.scenario.values import plain

_OWN_TABLES = {
    "format": "graph",
    "columns": "graph",
    "latency_unit": "network",
    "latency_column": "network",
}
_FILES = {"problem": "data", "graph": "file", "network": "latency", "assignment": "file"}


class FileKeys(TypedDict, total=False):
    format: str | None
    columns: Sequence[str | int] | None
    separator: str | None
    decimal: str | None
    header: bool | None
    latency_unit: str | None
    latency_column: str | int | None


def with_file_keys(scenario: Scenario, options: FileKeys) -> Scenario:
    """A key that several tables have goes to the first of them that names a file."""
    with_files = [name for name, key in _FILES.items() if getattr(getattr(scenario, name), key)]
    changes = {}
    for key, value in _given(options).items():
        table = _OWN_TABLES.get(key) or next(iter(with_files), "")
        if table not in with_files:
            raise ScenarioError(f"the scenario names no file that {key} is for", "Leave it out.")
        changes[f"{table}.{key}"] = value
    return changed(scenario, changes) if changes else scenario


def topology_of(file: Path, undirected: bool, options: FileKeys) -> Graph:
    given = _given(options)
    for key in given:
        if _OWN_TABLES.get(key) == "network":
            remedy = "Check a scenario that names the file in network.latency."
            raise ScenarioError(f"{key} is not for topology files", remedy, file=file)
    try:
        table = GraphTable(file=str(file), undirected=bool(undirected), **plain(given))
    except ValidationError as error:
        raise refusal(error, GraphTable) from None
    return build_graph(table, 0)


def _given(options: FileKeys) -> dict[str, Any]:
    for key in options.keys() - FileKeys.__annotations__.keys():
        raise TypeError(f"check() got an unexpected keyword argument {key!r}")
    return {key: value for key, value in options.items() if value is not None}
