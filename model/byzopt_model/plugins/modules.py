"""A plugin's file and the modules beside it, isolated from those of every other study.

Python has one table of modules, and two studies may each have a `settings.py`. So a plugin's local
modules are in `sys.modules` only while it runs. They have their ordinary names there, so that a
pool of processes can import them too.
"""

import importlib
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from types import CodeType, ModuleType

ORIGIN = ".byzopt-origin"
"""This file marks the root of a copy of a plugin. It lists the original's possible locations."""

_INSTALLED = {"site-packages", "dist-packages"}


def root_of(file: Path) -> Path:
    """The folder from which a plugin's file imports."""
    return next((each for each in file.parents if (each / ORIGIN).is_file()), file.parent)


def home_of(file: Path) -> Path:
    """The root that the plugin sees as its own: that of its original, if that still exists."""
    root = root_of(file)
    with suppress(OSError):
        for listed in filter(None, (root / ORIGIN).read_bytes().split(b"\0")):
            home = Path(os.path.realpath(root / os.fsdecode(listed)))
            if (home / file.relative_to(root)).is_file():
                return home
    return root


def folders_of(file: Path) -> list[Path]:
    """The search path of its local modules. A symlink may also have them beside its target."""
    root = root_of(file)
    home = home_of(file)
    original = home / file.relative_to(root)
    target = original.resolve()
    folders = [root, home]
    if original.is_symlink() and target.suffix == ".py":
        folders.append(target.parent)
    return list(dict.fromkeys(folders))


def is_installed(root: Path) -> bool:
    return root.name in _INSTALLED


@cache
def is_reserved(name: str) -> bool:
    """Whether Python, byzopt or an installed package has this name. It shadows a local module."""
    if name in sys.stdlib_module_names or name.partition("_")[0] == "byzopt" or name == "__main__":
        return True
    sites = [each for each in sys.path if is_installed(Path(each))]
    return PathFinder.find_spec(name, sites) is not None


class LocalModules:
    """The modules of one folder. Code is read from the first of `folders`, which may be a copy."""

    def __init__(self, home: Path, folders: tuple[Path, ...]) -> None:
        self._home = home
        self._folders = folders
        self._paths = list(map(str, folders))
        self._names: set[str] = set()
        self._loaded: dict[str, ModuleType | None] = {}
        self._hidden: dict[str, ModuleType] = {}
        """The process's own modules of the same names, set aside while these are in use."""
        self._versions: dict[Path, tuple[int, int] | None] = {}

    def load(self, file: Path) -> ModuleType:
        """The module in `file`. After an edit to any of the modules, all are reloaded."""
        with _lock:
            if any(_version(each) != version for each, version in self._versions.items()):
                _switch(None)
                self._loaded = {}
                self._versions = {}
            listed = (each for folder in self._folders for each in _entries(folder))
            self._names = {name for name in listed if name.isidentifier()}
            self._versions.setdefault(file, _version(file))
        parts = file.relative_to(self._folders[0]).with_suffix("").parts
        name = ".".join(parts).removesuffix(".__init__")
        with self.in_use():
            if self._owns(name) and all(map(str.isidentifier, parts)) and not _is_shadowed(file):
                return importlib.import_module(name)
            name = f"byzopt_plugin_{abs(hash(file)):x}"
            return sys.modules.get(name) or self._execute(name, file)

    def file_of(self, module: str) -> str | None:
        return getattr(self._loaded.get(module) or sys.modules.get(module), "__file__", None)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        with _lock:
            _state.users += 1
            _switch(self)
        try:
            yield
        finally:
            with _lock:
                _state.users -= 1
                if not _state.users:
                    _switch(None)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """As a finder on `sys.meta_path`."""
        if not self._owns(name):
            return None
        if spec := PathFinder.find_spec(name, path or self._paths):
            if isinstance(spec.loader, SourceFileLoader):
                spec.loader = self._loader(name, Path(spec.loader.path))
                spec.origin = spec.loader.path
                if spec.submodule_search_locations:
                    spec.submodule_search_locations.append(str(Path(spec.origin).parent))
            elif spec.loader is None and not path and _has_module_elsewhere(name):
                return None  # a plain folder of that name, not a package
            self._loaded.setdefault(name, None)
        return spec

    def enter(self) -> None:
        clashes = {name for name in self._names & sys.modules.keys() if self._hides(name)}
        # This runs for every call of a plugin, so only a package is worth a search for submodules.
        if packages := {name for name in clashes if hasattr(sys.modules[name], "__path__")}:
            clashes |= {name for name in list(sys.modules) if name.partition(".")[0] in packages}
        self._hidden = {name: sys.modules.pop(name) for name in clashes}
        sys.modules.update({name: module for name, module in self._loaded.items() if module})
        sys.meta_path.insert(0, self)
        self._added = [path for path in self._paths if path not in sys.path]
        sys.path.extend(self._added)

    def leave(self) -> None:
        self._loaded = {name: sys.modules.pop(name) for name in self._loaded if name in sys.modules}
        sys.modules.update(self._hidden)
        self._hidden = {}
        sys.meta_path.remove(self)
        sys.path[:] = [path for path in sys.path if path not in self._added]

    def _owns(self, name: str) -> bool:
        top = name.partition(".")[0]
        return top in self._names and not is_reserved(top)

    def _hides(self, name: str) -> bool:
        if not self._owns(name) or not (spec := PathFinder.find_spec(name, self._paths)):
            return False
        return spec.loader is not None or not getattr(sys.modules[name], "__file__", None)

    def _loader(self, name: str, file: Path) -> "_Loader":
        self._versions[file] = _version(file)
        root = self._folders[0]
        shown = self._home / file.relative_to(root) if file.is_relative_to(root) else file
        return _Loader(name, shown, file)

    def _execute(self, name: str, file: Path) -> ModuleType:
        """For a file whose own name cannot be imported, such as `my-loss.py` or `random.py`."""
        loader = self._loader(name, file)
        module = module_from_spec(spec_from_loader(name, loader))  # type: ignore[arg-type]
        sys.modules[name] = self._loaded[name] = module
        try:
            loader.exec_module(module)
        except BaseException:
            del sys.modules[name], self._loaded[name]
            raise
        return module


class _Loader(SourceFileLoader):
    """Runs `source` as if it were at `path`. Cached bytecode could miss a recent edit."""

    def __init__(self, name: str, path: Path, source: Path) -> None:
        super().__init__(name, str(path))
        self._source = source

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._source.read_bytes(), self.path, "exec", dont_inherit=True)


class _State:
    active: LocalModules | None = None
    users = 0


_state = _State()
_lock = threading.RLock()


def modules_of(file: Path) -> LocalModules:
    return _modules(home_of(file), tuple(folders_of(file)))


def keep_in_use() -> None:
    """For a process that serves one study alone: its plugins' own threads can then import too."""
    _state.users += 1


_modules = lru_cache(maxsize=64)(LocalModules)


def _switch(modules: LocalModules | None) -> None:
    if modules is not _state.active:
        if _state.active:
            _state.active.leave()
        if modules:
            modules.enter()
        _state.active = modules


def _entries(folder: Path) -> list[str]:
    """The names that modules in the folder could have."""
    sys.path_importer_cache.pop(str(folder), None)  # or a file written just now may be missed
    try:
        return [each.name.partition(".")[0] for each in folder.iterdir()]
    except OSError:
        return []


def _is_shadowed(file: Path) -> bool:
    """Whether a package of the same name would be imported in its place."""
    return (file.with_suffix("") / "__init__.py").exists()


def _has_module_elsewhere(name: str) -> bool:
    finders = (each for each in sys.meta_path if not isinstance(each, LocalModules))
    return any((spec := each.find_spec(name, None)) and spec.loader for each in finders)


def _version(file: Path) -> tuple[int, int] | None:
    try:
        stat = file.stat()
    except OSError:
        return None
    return stat.st_ctime_ns, stat.st_size
