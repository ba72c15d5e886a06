"""Copies a scenario's input files into the folder of its run or sweep, which then uses the copies.

    inputs/HASH/NAME        a file that the scenario names
    inputs/HASH/...         a plugin, its local modules, and the files that they name in quotes
    inputs/packages.json    the versions of the installed packages that the plugins need
    inputs/private-tables   the path to the scenario's folder, which may contain private tables

`HASH` derives from the original's path, so that files with the same name do not collide.
"""

import hashlib
import os
import re
import shutil
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import tomli_w

from byzopt.api.inputs.fingerprint import sha256_of
from byzopt_formats.runs.layout import KEPT, PACKAGES
from byzopt_formats.runs.storage import replace_file
from byzopt_model.errors import ScenarioError, encodable
from byzopt_model.plugins import dependencies
from byzopt_model.plugins.dependencies import PluginFiles, files_of, is_defined_in_script, is_local
from byzopt_model.plugins.family import Plugin, kind_of, registered_as
from byzopt_model.plugins.modules import ORIGIN
from byzopt_planner.scenario.keys import file_slots, is_private, plugin_slots, with_paths
from byzopt_planner.scenario.saved_tables import is_saved
from byzopt_planner.scenario.schema import Scenario, folder_of, keys_of, with_keys

PRIVATE = "private-tables"

MAX_COPY_BYTES = 64 * 2**20
"""A larger file is not copied: only its relative path and its SHA-256 are recorded."""

_ROOT = re.compile("[0-9a-f]{12}")


class InputStore:
    """One folder's inputs. Each original is read once, however often it is asked for."""

    def __init__(self, folder: Path, fresh: bool, aliases: ExitStack) -> None:
        self.folder = folder.resolve()
        self._fresh = fresh
        self._aliases = aliases
        self.sha256: dict[str, str] = {}
        """The digest of each input file and module in use, by its path relative to the folder."""
        self._new_folders: list[Path] = []
        self._files: dict[Path, Path] = {}
        self._kinds: dict[str, str] = {}
        self._packages: set[str] = set()
        self._originals: dict[str, str] = {}

    def add(self, scenario: Scenario) -> Scenario:
        """The scenario with paths to the copies. The planner reports any missing file."""
        keys = keys_of(scenario)
        packages_before = len(self._packages)
        for table, key in file_slots(keys):
            table[key] = str(self._add_file(Path(table[key])))
        for table, key in plugin_slots(keys):
            table[key] = self._add_plugin(table[key])
        if is_private(keys):
            relative = os.path.relpath(folder_of(scenario).resolve(), self.folder)
            self._write(self.folder / KEPT / PRIVATE, os.fsencode(relative))
        if len(self._packages) > packages_before:
            self._write(self.folder / PACKAGES, dependencies.listing(self._packages))
        return with_keys(scenario, keys)

    def record(self, text: str, copies: Mapping[str, str]) -> str:
        """Make the paths in a scenario's TOML relative to the folder.

        `copies` maps the kinds of temporary plugin copies to those of the stored ones.
        """
        keys = tomllib.loads(text)
        kinds = {**self._kinds, **copies}
        for table, key in plugin_slots(keys):
            table[key] = kinds.get(table[key], table[key])
        return encodable(tomli_w.dumps(with_paths(keys, self._relative)))

    def with_original_paths(self, text: str) -> str:
        """A message, with the user's own files in place of the copies."""
        for copy, original in self._originals.items():
            text = text.replace(copy, original)
        return text

    def sha256_by_file(self) -> dict[Path, str]:
        return {
            Path(os.path.normpath(self.folder / path)): each for path, each in self.sha256.items()
        }

    def remove_new_copies(self) -> None:
        for folder in self._new_folders:
            shutil.rmtree(folder, ignore_errors=True)

    def _add_file(self, file: Path) -> Path:
        if file not in self._files and os.access(file, os.R_OK) and file.is_file():
            name = file.name.encode(errors="replace").decode()
            self._files[file] = self._copy(file, self._root(file, file.parent) / name)
            self._originals[str(self._files[file])] = str(file)
        return self._files.get(file, file)

    def _add_plugin(self, given: str | type) -> str | type:
        kind = kind_of(given)
        if kind not in self._kinds:
            files = files_of(kind)
            self._packages |= dependencies.needed(files)
            self._kinds[kind] = kind
            if files and is_local(files):
                self._kinds[kind] = f"{self._copy_plugin(files)}:{Plugin(kind).name}"
                if is_defined_in_script(given):  # a different script may resume the run
                    self.sha256.pop(self._relative(self._kinds[kind].rpartition(":")[0]), None)
                elif isinstance(given, type):
                    self._aliases.enter_context(registered_as(self._kinds[kind], given))
        return (
            given if is_defined_in_script(given) or self._kinds[kind] == kind else self._kinds[kind]
        )

    def _copy_plugin(self, files: PluginFiles) -> Path:
        root = self._root(files.root / files.main, files.root)
        if str(root) in self._originals:
            return root / files.main
        for path, file in files.code.items():
            self._copy(file, root / path)
        for path, file in files.data.items():
            # A plugin may write to a file that it names, so only a large one is checked by hash.
            if file.stat().st_size > MAX_COPY_BYTES:
                self._copy(file, root / path)
            elif path not in files.code:
                self._write(root / path, file.read_bytes())
        homes = (os.path.relpath(files.home, root), str(files.home))
        self._write(root / ORIGIN, b"\0".join(map(os.fsencode, homes)))
        self._originals[str(root)] = str(files.home)
        return root / files.main

    def _root(self, file: Path, original: Path) -> Path:
        if _is_root(original) and original.parents[1] == self.folder:
            return original
        relative = file.name if is_saved(file) else os.path.relpath(file, self.folder)
        return self.folder / KEPT / hashlib.sha256(os.fsencode(relative)).hexdigest()[:12]

    def _copy(self, file: Path, copy: Path) -> Path:
        """Return the path to use: the copy, or the original if that is large and not temporary."""
        path = os.path.relpath(file, self.folder)
        if file.stat().st_size > MAX_COPY_BYTES and not is_saved(file) and encodable(path) == path:
            self.sha256[path] = sha256_of(file)
            return file
        content = file.read_bytes()
        self._write(copy, content, same_as=file if _is_root(file.parent) else None)
        self.sha256[encodable(self._relative(copy))] = hashlib.sha256(content).hexdigest()
        return copy

    def _write(self, copy: Path, content: bytes, same_as: Path | None = None) -> None:
        """A resumed run or sweep keeps its existing copies."""
        if copy.exists() and not self._fresh:
            return
        inside = (each for each in copy.parents if self.folder in each.parents)
        self._new_folders += [each for each in inside if not each.exists()]
        copy.parent.mkdir(parents=True, exist_ok=True)
        if same_as:  # the runs of a sweep share its copies through hard links
            with suppress(OSError):
                copy.hardlink_to(same_as)
                return
        replace_file(copy, content)

    def _relative(self, path: str | Path) -> str:
        return os.path.relpath(self._files.get(Path(path), path), self.folder)


def _is_root(folder: Path) -> bool:
    return folder.parent.name == KEPT and bool(_ROOT.fullmatch(folder.name))


@contextmanager
def input_store(folder: Path, record: str) -> Iterator[InputStore]:
    """`record` names the file that exists once work has begun. Refused work leaves no copies."""
    file = folder / record
    resumed = file.exists()
    with ExitStack() as aliases:
        store = InputStore(folder, not resumed, aliases)
        try:
            yield store
        except BaseException as error:
            if not file.exists() or (resumed and isinstance(error, ScenarioError)):
                store.remove_new_copies()
            if isinstance(error, ScenarioError):
                cause = store.with_original_paths(error.cause)
                remedy = store.with_original_paths(error.remedy)
                original_file = (
                    Path(store.with_original_paths(str(error.file))) if error.file else None
                )
                raise ScenarioError(cause, remedy, error.place, original_file) from error.__cause__
            raise
