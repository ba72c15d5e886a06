"""A scenario as a run's or a sweep's folder records it.

Some defaults have changed since the first release. `to_toml` always writes those keys, so a record
that lacks one is from before the change, and means the old default.
"""

import tomllib
from pathlib import Path
from typing import Any

from byzopt_model.errors import ScenarioError, match
from byzopt_planner.scenario.keys import FIRST_DEFAULTS, lookup
from byzopt_planner.scenario.schema import Scenario, changed, from_keys, keys_of


def from_record(text: str, file: Path) -> Scenario:
    """The scenario that `file` records as `text`."""
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        remedy = "Restore it, or run again."
        raise ScenarioError(f"it is damaged ({error})", remedy, file=file) from None
    lacking = {key: old for key, old in FIRST_DEFAULTS.items() if lookup(keys, key) is None}
    return from_keys(keys, file, lacking and _first_defaults(keys, lacking))


def continuing(scenario: Scenario, recorded: Scenario) -> Scenario:
    """The scenario with those old defaults that the recorded work ran under, where it is silent."""
    given, kept = keys_of(scenario), keys_of(recorded)
    changes = {
        key: old
        for key, old in _first_defaults(given, FIRST_DEFAULTS).items()
        if lookup(given, key) in (None, "auto") and lookup(kept, key) == old
    }
    return changed(scenario, changes)


def _first_defaults(keys: dict[str, Any], general: dict[str, Any]) -> dict[str, Any]:
    """The first release's geometric median stopped after 200 iterations."""
    kind = lookup(keys, "filter.kind")
    median = isinstance(kind, str) and match(kind, ["geometric_median"])
    return general | ({"filter.finish": False} if median else {})
