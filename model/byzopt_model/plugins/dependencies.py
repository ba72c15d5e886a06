"""What a user's plugin needs: its file, local modules, their data, and installed packages."""

import ast
import importlib.util
import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from byzopt_model.installation import PACKAGES
from byzopt_model.plugins.family import Plugin, importable
from byzopt_model.plugins.modules import folders_of, home_of, is_installed, is_reserved

_IMPORTERS = ("import_module", "__import__")


class PluginFiles:
    """A plugin's files, found by parsing its source without running it. Paths are from the root."""

    def __init__(self, file: Path, folders: list[Path], home: Path) -> None:
        self.root = folders[0]
        self.home = home
        self._folders = folders
        self.main = file.relative_to(self.root)
        self.code: dict[Path, Path] = {}
        self.data: dict[Path, Path] = {}
        """The data files that the code names in string literals."""
        self.packages: set[str] = set()
        """What it imports from elsewhere, other than Python's own modules."""
        self._add(self.main)
        for package in self.main.parents[:-1]:
            self._add(package / "__init__.py")

    def add_entire_packages(self) -> None:
        """A package may load any of its files, under names that it computes."""
        for top in {path.parts[0] for path in self.code if len(path.parts) > 1}:
            # Only a regular package owns its data: a plain folder may hold anything.
            pattern = "*" if Path(top, "__init__.py") in self.code else "*.py"
            for folder in self._folders:
                for file in (folder / top).rglob(pattern):
                    if file.suffix == ".py":
                        self._add(file.relative_to(folder))
                    elif file.is_file() and file.parent.name != "__pycache__":
                        self.data.setdefault(file.relative_to(folder), file)

    def _find(self, path: Path) -> Path | None:
        # os.path, since pathlib raises on odd names.
        return next(filter(os.path.isfile, (folder / path for folder in self._folders)), None)

    def _add(self, path: Path) -> None:
        if path in self.code:
            return
        file = self._find(path)
        if file is None:
            return
        self.code[path] = file
        nodes: list[ast.AST] = []
        with suppress(SyntaxError, ValueError, RecursionError):  # loading reports the error
            nodes = list(ast.walk(ast.parse(file.read_bytes())))
        for node in nodes:
            for module in _imported(node, path):
                self._add_module(module)
        texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
        self._add_data(path.parent, {text for text in texts if isinstance(text, str)})

    def _add_module(self, parts: list[str]) -> None:
        if not parts or parts[0] in sys.stdlib_module_names:
            return
        is_own_package = self.main.parts[0] == parts[0]
        if is_reserved(parts[0]) and not is_own_package:
            self.packages.add(parts[0])
            return
        for depth in range(1, len(parts) + 1):
            self._add(Path(*parts[:depth], "__init__.py"))
            self._add(Path(*parts[: depth - 1], f"{parts[depth - 1]}.py"))

    def _add_data(self, folder: Path, texts: set[str]) -> None:
        """Add the files that `texts` name, even in pieces, as in `HERE / "tables" / "rows.csv"`."""
        for text in texts:
            path = Path(os.path.normpath(folder / text))
            if path.is_absolute() or path.parts[:1] == ("..",) or path == folder:
                continue
            if file := self._find(path):
                self.data.setdefault(path, file)
            elif ".." not in text and any(map(os.path.isdir, (at / path for at in self._folders))):
                self._add_data(path, texts - {text})


def files_of(kind: str) -> PluginFiles | None:
    """None for a plugin that is built in, or that has no file."""
    module = kind.rpartition(":")[0]
    if file := Plugin(kind).file:
        return PluginFiles(file, folders_of(file), home_of(file)) if file.is_file() else None
    if not module or module.partition(".")[0] in (*PACKAGES, "__main__", *sys.stdlib_module_names):
        return None
    for root in _roots(module.partition(".")[0]):
        path = root.joinpath(*module.split("."))
        for file in (path / "__init__.py", path.with_suffix(".py")):
            if file.is_file():
                return PluginFiles(file, [root], root)
    return None


def is_local(files: PluginFiles) -> bool:
    """Whether it is the user's own, and not part of an installed distribution."""
    return not is_installed(files.root)


def _roots(top: str) -> list[Path]:
    """The folders from which Python would import a module or package of this name."""
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(top):
            places = spec.submodule_search_locations or filter(None, [spec.origin])
            return [Path(place).absolute().parent for place in places]
    return []


def _imported(node: ast.AST, importer: Path) -> Iterator[list[str]]:
    match node:
        case ast.Import(names):
            yield from (name.name.split(".") for name in names)
        case ast.ImportFrom(module, names, level):
            package = list(importer.parts[:-level]) if level else []
            parts = package + (module.split(".") if module else [])
            yield from ([*parts, name.name] for name in names)
        case ast.Call(ast.Name(called) | ast.Attribute(_, called), [ast.Constant(str(name)), *_]):
            if called in _IMPORTERS and all(map(str.isidentifier, name.split("."))):
                yield name.split(".")


def needed(files: PluginFiles | None) -> set[str]:
    """The import names of the installed packages that a plugin needs."""
    if not files:
        return set()
    packages = set(files.packages)
    if not is_local(files):
        packages.add(files.main.parts[0].removesuffix(".py"))
    return packages


def listing(modules: Iterable[str]) -> bytes:
    """The versions of the distributions that provide `modules`, as JSON."""
    versions = {}
    unknown = []
    for module in modules:
        name = "byzopt" if module.startswith("byzopt_") else module
        if version := _version(name):
            versions[name] = version
        else:
            unknown.append(module)
    providers = metadata.packages_distributions() if unknown else {}  # slow, so only if needed
    for module in unknown:
        versions |= {name: _version(name) or "" for name in providers.get(module, [])}
    return json.dumps(versions, sort_keys=True).encode() + b"\n"


def changed_packages(file: Path) -> list[str]:
    """A note for each distribution whose version differs from the `listing` in `file`."""
    versions = {}
    with suppress(OSError, ValueError, TypeError):
        versions = dict(json.loads(file.read_bytes()))
    notes = []
    for name, recorded in versions.items():
        installed = _version(name)
        if installed != recorded:
            current = installed or "not installed"
            notes.append(f"a plugin needs {name}, which has changed from {recorded} to {current}")
    return notes


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except (metadata.PackageNotFoundError, ValueError):
        return None


def is_defined_in_script(kind: object) -> bool:
    return isinstance(kind, type) and not importable(kind)


def local_files(kind: str) -> PluginFiles | None:
    files = files_of(kind)
    return files if files and is_local(files) else None
