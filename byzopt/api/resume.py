"""Resumes the run in a folder, or extends a finished one."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import json, structs

from byzopt.api.folders import STUDY_FILES
from byzopt.api.inputs.fingerprint import Fingerprint, fingerprint_of
from byzopt.api.inputs.recorded import recorded_scenario
from byzopt_formats.readers.text import read_text
from byzopt_formats.runs import layout
from byzopt_formats.runs.storage import replace_file
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import ScenarioError
from byzopt_model.plugins.dependencies import is_defined_in_script
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_planner.scenario.keys import plugin_slots
from byzopt_planner.scenario.recorded import from_record, with_recorded_defaults
from byzopt_planner.scenario.schema import Scenario, changed, keys_of, with_keys

_UNFINISHED = ("interrupted", "failed")

_STEP_SIZE_TOLERANCE = 1e-12
"""A default step size differs by less than this between CPUs. The recorded one is used."""


class EarlierRun(NamedTuple):
    scenario: Scenario
    """The recorded scenario, with the requested number of rounds."""
    forced: bool
    has_ended: bool


def earlier_run(folder: Path, named: Scenario) -> EarlierRun | None:
    """The run in the folder, if any. Raises if it differs from `named` in more than `rounds`."""
    if existing := [name for name in STUDY_FILES if (folder / name).exists()]:
        remedy = "Choose another folder with --out. To resume a sweep, use `byzopt sweep --resume`."
        raise ScenarioError(f"it holds a study, not a run ({existing[0]})", remedy, file=folder)
    if not (folder / layout.SCENARIO).exists():
        return None
    if not any((folder / name).exists() for name in (layout.INPUTS, layout.HISTORY, layout.RESULT)):
        return None  # the run was killed after it wrote its first file
    recorded, forced = recorded_scenario(folder)
    named = with_recorded_defaults(named, recorded)
    _require_same(folder, changed(named, {"rounds": recorded.rounds}), recorded)
    keys = keys_of(recorded) | {"rounds": named.rounds}
    slots = zip(plugin_slots(keys), plugin_slots(keys_of(named)), strict=False)
    for (table, key), (named_table, _) in slots:
        if is_defined_in_script(named_table[key]):
            table[key] = named_table[key]
    has_ended = _has_ended(folder, recorded, named.rounds)
    return EarlierRun(with_keys(named, keys), forced, has_ended)


def bundle_has_ended(folder: Path, bundle: CoordinatorBundle) -> bool:
    """Whether this bundle's run has ended. Raises if the folder holds a different run."""
    file = folder / layout.SCENARIO
    if not file.exists():
        return False
    bundled = from_record(bundle.scenario, file)
    try:
        recorded = from_record(read_text(file), file)
    except ScenarioError as error:
        raise _another_scenario(folder) from error
    digests = bundle.inputs
    if (folder / layout.INPUTS).exists():
        digests = layout.read_inputs(folder).sha256
    recorded_keys = fingerprint_of(recorded).keys | {"rounds": bundled.rounds}
    same_keys = _equivalent(recorded_keys, fingerprint_of(bundled).keys)
    same_inputs = set(digests.values()) <= set(bundle.inputs.values())
    if not (same_keys and same_inputs):
        raise _another_scenario(folder)
    return _has_ended(folder, recorded, bundled.rounds)


@contextmanager
def reopened(folder: Path) -> Iterator[None]:
    """Mark a finished run as interrupted while it is extended, until it has a new result."""
    file = folder / layout.RESULT
    result = layout.read_result(folder) if file.exists() else None
    if result is None or result.verdict in _UNFINISHED:
        yield
        return
    finished = file.read_bytes()
    scenario = (folder / layout.SCENARIO).read_bytes()
    replace_file(file, json.encode(structs.replace(result, verdict="interrupted")) + b"\n")
    try:
        yield
    finally:
        if (folder / layout.SCENARIO).read_bytes() == scenario:  # the extension never started
            replace_file(file, finished)


def _require_same(folder: Path, named: Scenario, recorded: Scenario) -> None:
    current = fingerprint_of(named)
    original = fingerprint_of(recorded, like=named)
    same_file_count = len(current.files) == len(original.files)
    file = current.changed_file(original) if same_file_count else None
    if file:
        if file.name not in {earlier.name for earlier, _ in original.files}:
            raise _another_scenario(folder)
        remedy = "Restore it, or resume without naming the scenario, or start a new run."
        raise ScenarioError(f"it has changed since the run in {folder}", remedy, file=file)
    if same_file_count and _equivalent(current.keys, original.keys):
        return
    # A record holds every automatic choice, and an earlier release wrote out fewer of them.
    wanted = _resolved(named, like=named)
    if len(wanted.files) != len(original.files):
        raise _another_scenario(folder)
    if _equivalent(wanted.keys, original.keys):
        return
    if not _equivalent(wanted.keys, _resolved(recorded, like=named).keys):
        raise _another_scenario(folder)


def _resolved(scenario: Scenario, like: Scenario) -> Fingerprint:
    """The fingerprint with all automatic choices resolved, as a run would record them."""
    text = build_cluster(make_plan(scenario), force=True).coordinator.scenario
    return fingerprint_of(from_record(text, Path(layout.SCENARIO)), like)


def _has_ended(folder: Path, recorded: Scenario, rounds: int) -> bool:
    if rounds < recorded.rounds:
        remedy = f"To resume it, set rounds to {recorded.rounds} or more."
        cause = f"it holds a run of another scenario, with {recorded.rounds} rounds"
        raise ScenarioError(cause, remedy, file=folder)
    if not (folder / layout.RESULT).exists():
        return False
    result = layout.read_result(folder)
    # More rounds would change nothing for a run that stopped early.
    early = result.rounds < recorded.rounds or (recorded.stop_early and result.verdict == "solved")
    return result.verdict not in _UNFINISHED and (early or rounds == recorded.rounds)


def _equivalent(one: Any, other: Any, key: str = "") -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(
            _equivalent(one[name], other[name], name) for name in one
        )
    if key == "size" and isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_STEP_SIZE_TOLERANCE)
    return bool(one == other) or repr(one) == repr(other)  # NaN is not equal to itself


def _another_scenario(folder: Path) -> ScenarioError:
    remedy = "To resume that run, give its own scenario or bundle. Otherwise choose another --out."
    return ScenarioError("it holds a run of another scenario", remedy, file=folder)
