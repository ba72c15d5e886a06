"""Rebuilds a runnable scenario from the inputs stored in a folder, even if it has moved."""

import dataclasses
import filecmp
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from msgspec import structs

from byzopt.api.inputs.fingerprint import sha256_of
from byzopt.api.inputs.store import PRIVATE, InputStore, input_store
from byzopt_formats.readers.text import read_text
from byzopt_formats.runs import layout
from byzopt_model.errors import ScenarioError, encodable
from byzopt_model.plugins.family import Plugin
from byzopt_model.plugins.modules import ORIGIN, home_of, root_of
from byzopt_planner.bundles import Cluster
from byzopt_planner.scenario.keys import plugin_slots, with_paths
from byzopt_planner.scenario.recorded import from_record
from byzopt_planner.scenario.schema import Scenario, from_keys, keys_of, with_keys


class Runnable(NamedTuple):
    scenario: Scenario
    notes: list[str]
    copies: dict[str, str]
    """For each plugin that runs from a temporary copy, the kind that names its stored copy."""


def recorded_scenario(folder: Path) -> tuple[Scenario, bool]:
    """A run's scenario and whether it was forced. Raises if an input file has changed."""
    inputs = layout.read_inputs(folder)
    file = folder / layout.SCENARIO
    scenario = from_record(read_text(file), file)
    locations = locate_inputs(folder, inputs.sha256)
    keys = with_paths(keys_of(scenario), lambda path: locations.get(Path(path), path))
    private = folder / layout.KEPT / PRIVATE
    scenario_folder = None
    if private.exists():
        scenario_folder = folder.resolve() / os.fsdecode(private.read_bytes())
    return from_keys(keys, file, folder=scenario_folder), inputs.forced


def locate_inputs(folder: Path, sha256: Mapping[str, str]) -> dict[Path, Path]:
    """The current path of each recorded file. Raises if one has changed or is missing."""
    locations = {}
    base = folder.resolve()
    for path, digest in sha256.items():
        file = Path(os.path.realpath((base / path).parent), Path(path).name)
        # A file that was not copied may have moved with the project that contains the folder.
        suffixes = [Path(*file.parts[start:]) for start in range(1, len(file.parts))]
        moved = (parent / suffix for parent in (base, *base.parents) for suffix in suffixes)
        candidates = filter(os.path.isfile, (file, *moved))
        unchanged = next((each for each in candidates if sha256_of(each) == digest), None)
        if unchanged is None:
            change = "changed" if file.exists() else "been removed"
            cause = f"it has {change} since the run in {folder}"
            raise ScenarioError(cause, "Restore it, or start a new run.", file=file)
        locations[file] = unchanged
    return locations


@contextmanager
def runnable(stored: Scenario) -> Iterator[Runnable]:
    """A plugin normally reads and writes in its original folder. If that folder is missing, or the
    data files that the plugin names have changed, it runs from a temporary copy of its inputs."""
    keys = keys_of(stored)
    notes: list[str] = []
    copies: dict[str, str] = {}
    roots: dict[Path, Path] = {}
    with ExitStack() as scratch:
        for table, key in plugin_slots(keys):
            kind = table[key]
            file = Plugin(kind).file if isinstance(kind, str) else None
            if not file:
                continue
            root = root_of(file)
            if not (root / ORIGIN).exists():
                continue
            home = home_of(file)
            edited = _edited_data(root, home)
            if root not in roots and (edited or home == root):
                roots[root] = Path(scratch.enter_context(TemporaryDirectory(prefix="byzopt-")))
                _detach(root, home, roots[root])
                notes += [
                    f"{name} has changed since the start: its copy is used" for name in edited
                ]
            if root in roots:
                table[key] = f"{roots[root].resolve() / file.relative_to(root)}:{Plugin(kind).name}"
                copies[table[key]] = kind
        yield Runnable(with_keys(stored, keys) if copies else stored, notes, copies)


def with_recorded_inputs(
    cluster: Cluster, store: InputStore, notes: Sequence[str] = (), copies: Mapping[str, str] = {}
) -> Cluster:
    """The cluster, with a coordinator that records the inputs in the store."""
    coordinator = cluster.coordinator
    text = store.record(coordinator.scenario, copies)
    updated = structs.replace(
        coordinator, scenario=text, inputs=store.sha256, notes=[*coordinator.notes, *notes]
    )
    return dataclasses.replace(cluster, coordinator=updated)


def with_inputs(cluster: Cluster, bundle: Path) -> Cluster:
    """Without a launcher, the coordinator writes the run folder itself, so its `bundle` gets the
    copies of the inputs, unless it must not see the data or know which agents are Byzantine."""
    coordinator = cluster.coordinator
    if coordinator.goal.optimum is None or cluster.scenario.blind:
        inputs = {encodable(path): digest for path, digest in coordinator.inputs.items()}
        updated = structs.replace(
            coordinator, scenario=encodable(coordinator.scenario), inputs=inputs
        )
        return dataclasses.replace(cluster, coordinator=updated)
    bundle.mkdir(parents=True, mode=0o700)
    with input_store(bundle, layout.KEPT) as store:
        store.add(cluster.scenario)
        return with_recorded_inputs(cluster, store)


def copy_inputs(bundle: Path, folder: Path) -> None:
    """Copy the inputs from a coordinator's bundle into its run folder."""
    if (bundle / layout.KEPT).is_dir() and bundle.resolve() != folder.resolve():
        shutil.copytree(bundle / layout.KEPT, folder / layout.KEPT, dirs_exist_ok=True)


def _edited_data(root: Path, home: Path) -> list[str]:
    files = (each.relative_to(root) for each in sorted(root.rglob("*")) if each.is_file())
    data = [
        str(each) for each in files if each.suffix not in (".py", ".pyc") and each.name != ORIGIN
    ]
    filecmp.clear_cache()
    _, differing, missing = filecmp.cmpfiles(root, home, data, shallow=False)
    return differing + missing


def _detach(root: Path, home: Path, copy: Path) -> None:
    """Copy `root`, and add symlinks to the entries of `home` that were not stored."""
    shutil.copytree(root, copy, dirs_exist_ok=True)
    (copy / ORIGIN).write_bytes(b"")
    for entry in home.iterdir():
        if not (copy / entry.name).exists():
            (copy / entry.name).symlink_to(entry)
