"""Going on with the run in a folder, or taking a finished one further."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import json, structs

from byzopt.api.folders import STUDIES
from byzopt.api.inputs.fingerprint import Fingerprint, fingerprint_of
from byzopt.api.inputs.recorded import recorded_scenario
from byzopt_formats.readers.text import read_text
from byzopt_formats.runs import layout
from byzopt_formats.runs.storage import replace_file
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import ScenarioError
from byzopt_model.plugins.dependencies import is_scripted
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_planner.scenario.keys import plugin_slots
from byzopt_planner.scenario.recorded import continuing, from_record
from byzopt_planner.scenario.schema import Scenario, changed, keys_of, with_keys

_UNFINISHED = ("interrupted", "failed")

_ROUNDING = 1e-12
"""A default step size differs by less than this between CPUs. The recorded one is used."""


class EarlierRun(NamedTuple):
    scenario: Scenario
    """The recorded one, with the rounds that are now asked for."""
    forced: bool
    has_ended: bool


def earlier_run(folder: Path, named: Scenario) -> EarlierRun | None:
    """The run in the folder, if any. Refuses it unless only `rounds` sets it apart from `named`."""
    if held := [name for name in STUDIES if (folder / name).exists()]:
        remedy = "Choose another with --out. A sweep goes on with `byzopt sweep --resume`."
        raise ScenarioError(f"it holds a study, not a run ({held[0]})", remedy, file=folder)
    if not (folder / layout.SCENARIO).exists():
        return None
    if not any((folder / name).exists() for name in (layout.INPUTS, layout.HISTORY, layout.RESULT)):
        return None  # it was killed between its first two files
    recorded, forced = recorded_scenario(folder)
    named = continuing(named, recorded)
    _require_same(folder, changed(named, {"rounds": recorded.rounds}), recorded)
    keys = keys_of(recorded) | {"rounds": named.rounds}
    for (table, key), (own, _) in zip(
        plugin_slots(keys), plugin_slots(keys_of(named)), strict=False
    ):
        table[key] = own[key] if is_scripted(own[key]) else table[key]
    has_ended = _has_ended(folder, recorded, named.rounds)
    return EarlierRun(with_keys(named, keys), forced, has_ended)


def bundle_has_ended(folder: Path, bundle: CoordinatorBundle) -> bool:
    """Whether the run of this bundle needs no resuming. Refuses a folder with another's."""
    if not (file := folder / layout.SCENARIO).exists():
        return False
    own = from_record(bundle.scenario, file)
    try:
        recorded = from_record(read_text(file), file)
    except ScenarioError as error:
        raise _another_scenario(folder) from error
    held = layout.read_inputs(folder).sha256 if (folder / layout.INPUTS).exists() else bundle.inputs
    same_keys = _alike(
        fingerprint_of(recorded).keys | {"rounds": own.rounds}, fingerprint_of(own).keys
    )
    if not (same_keys and set(held.values()) <= set(bundle.inputs.values())):
        raise _another_scenario(folder)
    return _has_ended(folder, recorded, own.rounds)


@contextmanager
def reopened(folder: Path) -> Iterator[None]:
    """A finished run that is taken further counts as interrupted, until it has a new result."""
    file = folder / layout.RESULT
    if not file.exists() or (result := layout.read_result(folder)).verdict in _UNFINISHED:
        yield
        return
    finished, scenario = file.read_bytes(), (folder / layout.SCENARIO).read_bytes()
    replace_file(file, json.encode(structs.replace(result, verdict="interrupted")) + b"\n")
    try:
        yield
    finally:
        if (folder / layout.SCENARIO).read_bytes() == scenario:  # it never began
            replace_file(file, finished)


def _require_same(folder: Path, named: Scenario, recorded: Scenario) -> None:
    now, then = fingerprint_of(named), fingerprint_of(recorded, like=named)
    if len(now.files) == len(then.files) and (file := now.changed_file(then)):
        if file.name not in {earlier.name for earlier, _ in then.files}:
            raise _another_scenario(folder)
        remedy = "Restore it, or resume without naming the scenario, or start a new run."
        raise ScenarioError(f"it has changed since the run in {folder}", remedy, file=file)
    if len(now.files) == len(then.files) and _alike(now.keys, then.keys):
        return
    # A record holds every automatic choice, and an earlier release wrote out fewer of them.
    wanted = _resolved(named, like=named)
    if len(wanted.files) != len(then.files) or not (
        _alike(wanted.keys, then.keys) or _alike(wanted.keys, _resolved(recorded, like=named).keys)
    ):
        raise _another_scenario(folder)


def _resolved(scenario: Scenario, like: Scenario) -> Fingerprint:
    """As a run of it would record it."""
    text = build_cluster(make_plan(scenario), force=True).coordinator.scenario
    return fingerprint_of(from_record(text, Path(layout.SCENARIO)), like)


def _has_ended(folder: Path, recorded: Scenario, rounds: int) -> bool:
    if rounds < recorded.rounds:
        remedy = f"To go on with it, set rounds to {recorded.rounds} or more."
        cause = f"it holds a run of another scenario, with {recorded.rounds} rounds"
        raise ScenarioError(cause, remedy, file=folder)
    if not (folder / layout.RESULT).exists():
        return False
    result = layout.read_result(folder)
    # More rounds would change nothing for a run that did not wait for its last.
    early = result.rounds < recorded.rounds or (recorded.stop_early and result.verdict == "solved")
    return result.verdict not in _UNFINISHED and (early or rounds == recorded.rounds)


def _alike(one: Any, other: Any, key: str = "") -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_alike(one[at], other[at], at) for at in one)
    if key == "size" and isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_ROUNDING)
    return bool(one == other) or repr(one) == repr(other)  # NaN is not equal to itself


def _another_scenario(folder: Path) -> ScenarioError:
    remedy = "To go on with that run, give its own scenario or bundle; else choose another --out."
    return ScenarioError("it holds a run of another scenario", remedy, file=folder)
