"""From a `kind` to its class: built in, an entry point, `module:Class` or `file.py:Class`."""

import importlib
import inspect
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, Generic, TypeVar

import numpy as np
from msgspec import Struct

from byzopt_model.errors import ScenarioError, match, nearest
from byzopt_model.plugins.guard import describe

T = TypeVar("T")

Numbers = Annotated[float | Sequence[float], "a number, or one for each coordinate"]
AgentName = Annotated[str | int | None, "the name of an agent"]
AgentNames = Annotated[Sequence[str | int] | None, "a list of agents' names"]

_SCRIPT = "__main__"

_given: dict[str, type] = {}
"""Classes that were passed in from Python, by the kind that stands for them."""


class Plugin(Struct, frozen=True):
    kind: str
    parameters: dict[str, Any] = {}

    @property
    def name(self) -> str:
        return self.kind.rpartition(":")[2]

    @property
    def file(self) -> Path | None:
        source = self.kind.rpartition(":")[0]
        return Path(source) if source.endswith(".py") else None

    def under(self, folder: Path) -> "Plugin":
        """The same plugin, with its file taken relative to `folder`."""
        return Plugin(str(folder / self.kind), self.parameters) if self.file else self


@dataclass(frozen=True)
class Family(Generic[T]):
    noun: str
    plural: str
    base: type[T]
    built_in: Mapping[str, type[T]]

    def make(self, plugin: Plugin) -> T:
        """A scenario holds lists, so a parameter that is annotated as an array gets one made."""
        found = self.find(plugin.kind)
        hints = getattr(found.__init__, "__annotations__", {})
        arrays = {
            name: np.array(value, dtype=float)
            for name, value in plugin.parameters.items()
            if "ndarray" in str(hints.get(name)).lower()
        }
        return found(**plugin.parameters | arrays)

    def installed(self) -> dict[str, str]:
        """The entry points of other distributions, as `module:Class`."""
        from importlib.metadata import entry_points  # slow to import, and seldom needed

        return {point.name: point.value for point in entry_points(group=f"byzopt.{self.plural}")}

    def spell(self, kind: str) -> str:
        """The kind as every member of a cluster will find it."""
        if ":" in kind:
            return kind.strip()
        if name := match(kind, self.built_in):
            return name
        installed = self.installed()
        if name := match(kind, installed):
            return installed[name]
        remedy = nearest(kind, [*self.built_in, *installed])
        raise ScenarioError(f"unknown {self.noun} {kind!r}", remedy)

    def find(self, kind: str) -> type[T]:
        if kind in self.built_in:
            return self.built_in[kind]
        found = _given.get(kind) or _import_class(kind)
        if issubclass(found, self.base):
            return found
        if not any(hasattr(found, name) for name in vars(self.base) if not name.startswith("_")):
            base = f"byzopt.{self.base.__name__}"
            raise ScenarioError(f"{found.__name__} is no {base}", f"Derive it from {base}.")
        # It has the methods, and only lacks the defaults.
        return type(found.__name__, (found, self.base), {"__module__": found.__module__})


def kind_of(given: str | type) -> str:
    """The kind that stands for a class, which this process can find from then on."""
    if isinstance(given, str):
        return given
    module = given.__module__
    file = getattr(sys.modules.get(module), "__file__", None)
    by_file = file and (_is_guarded(file) if module == _SCRIPT else "." not in module)
    kind = f"{file if by_file else module}:{given.__qualname__}"
    _given[kind] = given
    return kind


def importable(given: type) -> bool:
    """Whether another process can load the class without running the user's script again."""
    return given.__module__ != _SCRIPT and "<locals>" not in given.__qualname__


def _is_guarded(script: str) -> bool:
    """Whether a script can be loaded for its classes without doing its work again."""
    return Path(script).is_file() and _SCRIPT.encode() in Path(script).read_bytes()


def _import_class(kind: str) -> type:
    source, _, name = kind.rpartition(":")
    file = Plugin(kind).file
    if file and not file.is_file():
        raise ScenarioError(f"there is no file {file}", "Paths are relative to the scenario.")
    try:
        module = _load(file, file.read_bytes()) if file else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        cause = f"loading {source} {describe(error, file)}"
        raise ScenarioError(cause, "Mend the plugin, or install what it imports.") from error
    classes = dict(inspect.getmembers(module, inspect.isclass))
    if spelled := match(name, classes):
        return classes[spelled]
    if source == _SCRIPT:
        cause = f"{name} was defined in a script or notebook, which is not run again"
        raise ScenarioError(cause, f'Move it to a file of its own, and write "file.py:{name}".')
    raise ScenarioError(f"{source} has no class {name!r}", nearest(name, classes))


@cache
def _load(file: Path, source: bytes) -> ModuleType:
    """The file as a module: one for each version of it, under a name that nothing else has."""
    module = ModuleType(f"byzopt_plugin_{abs(hash((file, source))):x}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))  # so that it can import the files beside it
    exec(compile(source, file, "exec"), module.__dict__)
    return module
