"""From a `kind` to its class: built in, an entry point, `module:Class` or `file.py:Class`."""

import inspect
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import Annotated, Any, Generic, TypeVar, cast

import numpy as np
from msgspec import Struct, structs

from byzopt_model.errors import ScenarioError, match, nearest
from byzopt_model.plugins.guard import (
    LOADED_FROM,
    PLUGIN_TIMEOUT_S,
    START_FACTOR,
    Guard,
    describe,
    seeded,
)
from byzopt_model.plugins.modules import home_of, modules_of, root_of

T = TypeVar("T")

Numbers = Annotated[float | Sequence[float], "a number, or one for each coordinate"]
AgentName = Annotated[str | int | None, "the name of an agent"]
AgentNames = Annotated[Sequence[str | int] | None, "a list of agents' names"]

_SCRIPT = "__main__"

# A bundle holds only UTF-8, and a path need not be that. No path has a null character.
_ESCAPES = {0xDC00 + byte: f"\0{byte:c}" for byte in range(128, 256)}
_ESCAPE = re.compile("\0(.)", re.DOTALL)

_registered: dict[str, type] = {}
"""Classes that were passed in from Python, by the kind that identifies each."""


class Plugin(Struct, frozen=True):
    kind: str
    parameters: dict[str, Any] = {}
    limit_s: float = PLUGIN_TIMEOUT_S
    seed: int = 0
    """Seeds the global random generators. Every member that runs this plugin has the same seed."""

    @property
    def name(self) -> str:
        return self.kind.rpartition(":")[2].partition("#")[0]

    @property
    def file(self) -> Path | None:
        source = self.kind.rpartition(":")[0]
        return Path(_unescaped(source)) if source.endswith(".py") else None

    @property
    def built_in(self) -> bool:
        return ":" not in self.kind

    def under(self, folder: Path) -> "Plugin":
        """The same plugin, with its file taken relative to `folder`."""
        return structs.replace(self, kind=str(folder / self.kind)) if self.file else self


@dataclass(frozen=True)
class Family(Generic[T]):
    noun: str
    plural: str
    base: type[T]
    built_in: Mapping[str, type[T]]
    has_factories: bool = False
    """Whether a kind may also name a function that returns an instance."""

    def start(self, plugin: Plugin, limit_s: float | None = None) -> tuple[Guard, T]:
        """A guard for the plugin's calls, and an instance. `limit_s` overrides the call timeout."""
        cls = self.find(plugin.kind)
        guard = Guard(self.noun, cls, limit_s or plugin.limit_s, plugin.seed)
        return guard, guard.call(lambda: self.make(plugin, cls), START_FACTOR * plugin.limit_s)

    def make(self, plugin: Plugin, cls: type[T] | None = None, *positional: object) -> T:
        """An instance. A scenario holds lists, so array-annotated parameters are converted."""
        cls = cls or self.find(plugin.kind)
        array_names = _array_parameters(cast(type, cls))
        arrays = {
            name: np.array(value, dtype=float)
            for name, value in plugin.parameters.items()
            if name in array_names
        }
        return cls(*positional, **plugin.parameters | arrays)

    def installed(self) -> dict[str, str]:
        """The entry points of other distributions, as `module:Class`."""
        from importlib.metadata import entry_points  # slow to import, and seldom needed

        return {point.name: point.value for point in entry_points(group=f"byzopt.{self.plural}")}

    def canonical_kind(self, kind: str) -> str:
        """The canonical form of a kind, which every member of a cluster can resolve."""
        if ":" in kind:
            return kind.strip().translate(_ESCAPES)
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
        cls = _registered.get(_unescaped(kind)) or _import_class(kind, self.has_factories)
        if inspect.isfunction(cls) or issubclass(cls, self.base):
            return cls
        if not any(hasattr(cls, name) for name in vars(self.base) if not name.startswith("_")):
            base = f"byzopt.{self.base.__name__}"
            raise ScenarioError(f"{cls.__name__} is not a {base}", f"Derive it from {base}.")
        # It has the methods, and only lacks the defaults.
        derived = type(cls.__name__, (cls, self.base), {"__module__": cls.__module__})
        if cls in LOADED_FROM:
            LOADED_FROM[derived] = LOADED_FROM[cls]
        return derived


def kind_of(given: str | type) -> str:
    """The kind that identifies a class. The class is registered, so this process can find it."""
    if isinstance(given, str):
        return given
    module = given.__module__
    file = getattr(sys.modules.get(module), "__file__", None)
    if not file:
        by_file = False
    elif module == _SCRIPT:
        by_file = _has_main_guard(file)
    else:
        by_file = "." not in module
    plain = f"{file if by_file else module}:{given.__qualname__}"
    # A factory, or a notebook's cell that is run again, makes several classes of one name.
    kinds = (plain if number == 1 else f"{plain}#{number}" for number in count(1))
    return next(kind for kind in kinds if _registered.setdefault(kind, given) is given)


@contextmanager
def registered_as(kind: str, given: type) -> Iterator[None]:
    """Within this block, this process finds the class itself under that kind, and loads no file."""
    _registered[kind] = given
    try:
        yield
    finally:
        _registered.pop(kind, None)


def importable(given: type) -> bool:
    """Whether another process can load the class without running the user's script again."""
    cls = getattr(sys.modules.get(given.__module__), given.__qualname__, None)
    return given.__module__ != _SCRIPT and cls is given


def overrides(instance: object, base: type, method: str) -> bool:
    """Whether a plugin has its own `method`, in place of its base class's default."""
    return getattr(getattr(instance, method), "__func__", None) is not getattr(base, method)


def signature_of(plugin: type) -> inspect.Signature:
    """The constructor's signature, even if an annotation names something undefined."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(plugin, annotation_format=Format.FORWARDREF)
    return inspect.signature(plugin)


@lru_cache(maxsize=64)
def _array_parameters(plugin: type) -> set[str]:
    parameters = signature_of(plugin).parameters.items()
    return {name for name, each in parameters if "ndarray" in str(each.annotation).lower()}


def _unescaped(kind: str) -> str:
    return _ESCAPE.sub(lambda escape: chr(0xDC00 + ord(escape[1])), kind)


def _has_main_guard(script: str) -> bool:
    """Whether a script can be loaded for its classes without doing its work again."""
    return Path(script).is_file() and _SCRIPT.encode() in Path(script).read_bytes()


def _import_class(kind: str, or_function: bool) -> type:
    source = kind.rpartition(":")[0]
    plugin = Plugin(kind)
    name = plugin.name
    file = plugin.file
    if file and not file.is_file():
        raise ScenarioError(f"there is no file {file}", "Paths are relative to the scenario.")
    modules = modules_of(file.absolute()) if file else None
    try:
        # A module is loaded once for all runs, so its draws cannot depend on their seeds.
        with seeded():
            module = modules.load(file.absolute()) if file and modules else import_module(source)
    except (Exception, SystemExit) as error:
        shown = home_of(file) / file.relative_to(root_of(file)) if file else None
        cause = f"loading {shown or source} {describe(error, shown)}"
        remedy = f"Fix the error in {file.name if file else source}, or install what it imports."
        if isinstance(error, ImportError):
            remedy += " For containers, list that in a requirements.txt beside the scenario."
        raise ScenarioError(cause, remedy) from error
    classes = dict(inspect.getmembers(module, inspect.isclass))
    if or_function and inspect.isfunction(function := getattr(module, name, None)):
        classes[name] = cast(type, function)
    if class_name := match(name, classes):
        if modules:
            LOADED_FROM[classes[class_name]] = modules
        return classes[class_name]
    if source == _SCRIPT or "<locals>" in name:
        cause = f"{name} was defined in a script, notebook or function, which is not run again"
        bare = name.rpartition(".")[2]
        raise ScenarioError(cause, f'Move it to a file of its own, and write "file.py:{bare}".')
    raise ScenarioError(f"{file or source} has no class {name!r}", nearest(name, classes))
