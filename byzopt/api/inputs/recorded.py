"""From the inputs that a folder keeps to a scenario that can be run, wherever the folder is now."""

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
from byzopt.api.inputs.store import PRIVATE, Store, keeping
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
    """For each plugin that runs from a temporary copy, the kind of the kept one."""


def recorded_scenario(folder: Path) -> tuple[Scenario, bool]:
    """A run's scenario and whether it was forced, once its input files prove unchanged."""
    inputs, file = layout.read_inputs(folder), folder / layout.SCENARIO
    scenario, found = from_record(read_text(file), file), located(folder, inputs.sha256)
    keys = with_paths(keys_of(scenario), lambda path: found.get(Path(path), path))
    private = folder / layout.KEPT / PRIVATE
    beside = folder.resolve() / os.fsdecode(private.read_bytes()) if private.exists() else None
    return from_keys(keys, file, folder=beside), inputs.forced


def located(folder: Path, sha256: Mapping[str, str]) -> dict[Path, Path]:
    """Where each recorded file now lies. One that has changed or is missing is refused."""
    found, base = {}, folder.resolve()
    for path, digest in sha256.items():
        file = Path(os.path.realpath((base / path).parent), Path(path).name)
        # A file that the folder does not hold may have moved with the project around it.
        tails = [Path(*file.parts[at:]) for at in range(1, len(file.parts))]
        places = (file, *(above / tail for above in (base, *base.parents) for tail in tails))
        there = filter(os.path.isfile, places)
        if not (same := next((each for each in there if sha256_of(each) == digest), None)):
            cause = f"it has {'changed' if file.exists() else 'gone'} since the run in {folder}"
            raise ScenarioError(cause, "Restore it, or start a new run.", file=file)
        found[file] = same
    return found


@contextmanager
def runnable(kept: Scenario) -> Iterator[Runnable]:
    """A plugin reads and writes beside its original. Where that has gone, or the files there that
    it names have changed, it gets a temporary copy of the kept ones instead."""
    keys, notes, copies, roots = keys_of(kept), [], {}, dict[Path, Path]()
    with ExitStack() as scratch:
        for table, key in plugin_slots(keys):
            file = Plugin(kind).file if isinstance(kind := table[key], str) else None
            if not (file and ((root := root_of(file)) / ORIGIN).exists()):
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
        yield Runnable(with_keys(kept, keys) if copies else kept, notes, copies)


def pinned(
    cluster: Cluster, store: Store, notes: Sequence[str] = (), copies: Mapping[str, str] = {}
) -> Cluster:
    """The cluster, with a coordinator that records the inputs in the store."""
    old = cluster.coordinator
    text = store.record(old.scenario, copies)
    new = structs.replace(old, scenario=text, inputs=store.sha256, notes=[*old.notes, *notes])
    return dataclasses.replace(cluster, coordinator=new)


def with_inputs(cluster: Cluster, bundle: Path) -> Cluster:
    """Without a launcher, the coordinator writes the run's folder alone. So its `bundle` gets the
    copies, unless it must not see the data or know who lies."""
    old = cluster.coordinator
    if old.goal.optimum is None or cluster.scenario.blind:
        inputs = {encodable(path): digest for path, digest in old.inputs.items()}
        new = structs.replace(old, scenario=encodable(old.scenario), inputs=inputs)
        return dataclasses.replace(cluster, coordinator=new)
    bundle.mkdir(parents=True, mode=0o700)
    with keeping(bundle, layout.KEPT) as store:
        store.keep(cluster.scenario)
        return pinned(cluster, store)


def copy_inputs(bundle: Path, folder: Path) -> None:
    """From a coordinator's bundle into its run's folder."""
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
    """What was not kept is still found beside the original."""
    shutil.copytree(root, copy, dirs_exist_ok=True)
    (copy / ORIGIN).write_bytes(b"")
    for entry in home.iterdir():
        if not (copy / entry.name).exists():
            (copy / entry.name).symlink_to(entry)
