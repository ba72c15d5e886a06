"""Bundles for other machines and for containers: each carries the plugins that its member runs."""

import ast
import importlib
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from msgspec import structs

from byzopt_deploy.installation import PACKAGES
from byzopt_model.bundle import AgentBundle, CoordinatorBundle, Trimmed
from byzopt_model.bundle_folder import Endpoint, write_bundle
from byzopt_model.errors import match
from byzopt_model.functions.terms import Formula, Term
from byzopt_model.plugins.family import Plugin

Bundle = AgentBundle | CoordinatorBundle

_EVERYWHERE = {*PACKAGES, *sys.stdlib_module_names}
_INSTALLED = {"site-packages", "dist-packages"}


def write_portable_bundle(folder: Path, bundle: Bundle, endpoint: Endpoint) -> None:
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    write_bundle(folder, _with_plugins(bundle, _Luggage(folder).carry), endpoint)


def _with_plugins(bundle: Bundle, change: Callable[[Plugin], Plugin]) -> Bundle:
    def term(old: Term) -> Term:
        return structs.replace(old, plugin=change(old.plugin)) if isinstance(old, Formula) else old

    if isinstance(bundle, CoordinatorBundle):
        goal = structs.replace(bundle.goal, terms=list(map(term, bundle.goal.terms)))
        return structs.replace(bundle, goal=goal)
    algorithm, corruption = bundle.algorithm, bundle.corruption
    if isinstance(algorithm, Trimmed):
        algorithm = structs.replace(algorithm, filter=change(algorithm.filter))
    if corruption:
        terms = list(map(term, corruption.terms))
        corruption = structs.replace(corruption, plugin=change(corruption.plugin), terms=terms)
    shares = [(share, term(each)) for share, each in bundle.shares]
    return structs.replace(bundle, shares=shares, algorithm=algorithm, corruption=corruption)


class _Luggage:
    """The plugin files in one bundle's folder. Files that lay side by side still do."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._places: dict[Path, Path] = {}
        self._packed: set[Path] = set()

    def carry(self, plugin: Plugin) -> Plugin:
        module = plugin.kind.rpartition(":")[0]
        if plugin.file:
            file = self._pack(plugin.file, plugin.file.parent)
        elif module and module.partition(".")[0] not in _EVERYWHERE:
            file = self._pack_module(module, plugin.name)
        else:
            return plugin
        return Plugin(f"{file}:{plugin.name}", plugin.parameters)

    def _pack_module(self, name: str, class_name: str) -> Path:
        """Members import from beside a plugin's file, so a one-line file stands for a module."""
        module = importlib.import_module(name)
        file = Path(module.__file__ or "").absolute()
        root = file.parents[name.count(".") + (file.stem == "__init__")]
        for each in _module_files(root, name.partition(".")[0]):
            self._pack(each, root)
        spelled = match(class_name, dir(module))
        stand_in = self._place(root) / f"{name}-{spelled}.py"
        (self._folder / stand_in).write_text(f"from {name} import {spelled}\n", "utf-8")
        return stand_in

    def _pack(self, file: Path, root: Path) -> Path:
        packed = self._place(root) / file.relative_to(root)
        if packed not in self._packed:
            self._packed.add(packed)
            (self._folder / packed).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, self._folder / packed)
            # What lies beside an installed package is other distributions, built for this machine.
            if file.suffix == ".py" and root.name not in _INSTALLED:
                for needed in _needs(file, root):
                    self._pack(needed, root)
        return packed

    def _place(self, root: Path) -> Path:
        return self._places.setdefault(root, Path("plugins", str(len(self._places))))


def _needs(file: Path, root: Path) -> Iterator[Path]:
    """The modules in `root` that the file imports, and the files there that it names in quotes."""
    nodes: list[ast.AST] = []
    with suppress(SyntaxError, ValueError):  # a broken module that nothing has imported
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    for node in nodes:
        match node:
            case ast.Import(names):
                for name in names:
                    yield from _module_files(root, name.name.partition(".")[0])
            case ast.ImportFrom(str(module), level=0):
                yield from _module_files(root, module.partition(".")[0])
            case ast.Constant(str(text)):
                named = Path(os.path.normpath(file.parent / text))
                if named.is_relative_to(root) and os.path.isfile(named):  # noqa: PTH113 (odd names)
                    yield named


def _module_files(root: Path, name: str) -> Iterator[Path]:
    if name in _EVERYWHERE:
        return
    if (root / f"{name}.py").is_file():
        yield root / f"{name}.py"
    # Only a true package owns its data: a mere folder of that name may hold anything.
    for file in (root / name).rglob("*" if (root / name / "__init__.py").exists() else "*.py"):
        if file.is_file() and file.parent.name != "__pycache__":
            yield file
