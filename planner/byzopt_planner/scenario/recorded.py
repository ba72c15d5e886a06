"""A scenario as the folder of a run or a sweep records it, under the defaults of its release."""

import tomllib
from pathlib import Path

from byzopt_formats.runs.legacy import FIRST_DEFAULTS, OLD_DEFAULTS, first_filter_defaults
from byzopt_model.errors import ScenarioError
from byzopt_planner.scenario.keys import lookup
from byzopt_planner.scenario.saved_tables import as_under_first_rules, is_saved
from byzopt_planner.scenario.schema import Scenario, changed, from_keys, keys_of

_PERIOD = "step.schedule.rounds"


def from_record(text: str, file: Path) -> Scenario:
    """The scenario that `file` records as `text`."""
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        remedy = "Restore it, or run again."
        raise ScenarioError(f"it is damaged ({error})", remedy, file=file) from None
    old_defaults = {key: old for key, old in OLD_DEFAULTS.items() if lookup(keys, key) is None}
    if old_defaults.keys() & FIRST_DEFAULTS:
        old_defaults |= first_filter_defaults(lookup(keys, "filter.kind"))
    return from_keys(keys, file, old_defaults)


def with_recorded_defaults(scenario: Scenario, recorded: Scenario) -> Scenario:
    """The scenario with its unset keys given any old defaults that the recorded run used."""
    given = keys_of(scenario)
    stored = keys_of(recorded)
    old_defaults = OLD_DEFAULTS | first_filter_defaults(lookup(given, "filter.kind"))
    changes = {
        key: old
        for key, old in old_defaults.items()
        if lookup(given, key) in (None, "auto") and lookup(stored, key) == old
    }
    is_old = changes.get("rules") == 1
    for key in ("problem.data", "problem.test"):
        path = lookup(given, key)
        if is_old and isinstance(path, str) and is_saved(Path(path)):
            changes[key] = str(as_under_first_rules(Path(path)))
    # A cosine that was laid over the first `rounds` must not be stretched when a run is extended.
    period = lookup(stored, _PERIOD)
    if period and lookup(given, "step.schedule") and not lookup(given, _PERIOD):
        changes[_PERIOD] = period
    return changed(scenario, changes)
