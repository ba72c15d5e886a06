"""Scenarios from files, and the examples that come with byzopt."""

import warnings
from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from byzopt.api.changes import in_effective_order
from byzopt.api.folders import expand_path
from byzopt_model.errors import ScenarioError
from byzopt_planner.scenario.schema import Scenario, changed
from byzopt_planner.scenario.toml import read_scenario

Source = Scenario | str | PathLike[str]

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the examples inside the package, and a checkout has them beside it.
EXAMPLES = (_PACKAGE if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent) / "examples"
DEMO = EXAMPLES / "demo.toml"


def load(source: Source, changes: Mapping[str, Any] | None = None) -> Scenario:
    """The scenario in a TOML file, or a copy of a scenario.

    `changes` overrides keys by dotted path, as in `{"network.delay_ms": 20}`. A table replaces
    the scenario's, but keeps other changes to keys inside it that it does not set itself.
    Raises `ScenarioError` if the file or a key is refused.
    """
    changes = in_effective_order((changes or {}).items(), partial(warnings.warn, stacklevel=3))
    if isinstance(source, Scenario):
        return changed(source, changes) if changes else source
    if not isinstance(source, str | PathLike):
        cause = f"a {type(source).__name__} is not a scenario"
        raise ScenarioError(cause, "Give a path, or byzopt.Scenario(**keys).")
    return read_scenario(expand_path(source), changes)
