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

from msgspec import Struct

from byzopt_model.errors import ScenarioError, match, nearest
from byzopt_model.plugins.guard import describe

T = TypeVar("T")

Numbers = Annotated[float | Sequence[float], "a number, or one for each coordinate"]
AgentName = Annotated[str | int | None, "the name of an agent"]
AgentNames = Annotated[Sequence[str | int] | None, "a list of agents' names"]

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
        return self.find(plugin.kind)(**plugin.parameters)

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
    module = sys.modules.get(given.__module__)
    kind = f"{getattr(module, '__file__', None) or given.__module__}:{given.__qualname__}"
    if given.__module__ != "__main__" and "." in given.__module__:
        kind = f"{given.__module__}:{given.__qualname__}"
    _given[kind] = given
    return kind


def importable(given: type) -> bool:
    """Whether another process can load the class without running the user's script again."""
    return given.__module__ != "__main__" and "<locals>" not in given.__qualname__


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
