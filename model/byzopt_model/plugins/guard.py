"""Calls into a user's plugin, which may raise, never return, or return nonsense."""

import ctypes
import inspect
import queue
import sys
import threading
import traceback
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from byzopt_model.vectors import Vector

T = TypeVar("T")

ARITHMETIC_LIMIT_S = 30.0
"""How long a user's function or filter may take over one call."""


class PluginError(Exception):
    """A plugin broke. The message says which, where and how."""


class Guard:
    """Runs a user's plugin on a thread that can be abandoned, and a built-in one directly."""

    def __init__(self, noun: str, plugin: type, limit_s: float) -> None:
        self._label, self._limit_s = f"{noun} {plugin.__name__}", limit_s
        self._file = _file_of(plugin)
        self._thread: threading.Thread | None = None
        self._calls: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._outcomes: queue.SimpleQueue[Any] = queue.SimpleQueue()
        if not plugin.__module__.startswith(("byzopt_agent.", "byzopt_model.")):
            queues = (self._calls, self._outcomes)
            self._thread = threading.Thread(target=_serve, args=queues, daemon=True)
            self._thread.start()
            weakref.finalize(self, self._calls.put, None)

    def call(self, work: Callable[[], T]) -> T:
        result: T
        result, error = self._hand_over(self._thread, work) if self._thread else _attempt(work)
        if error is None:
            return result
        # Ctrl-C reaches the main thread only: on the guard's own, the plugin has raised it.
        if isinstance(error, PluginError if self._thread else PluginError | KeyboardInterrupt):
            raise error
        raise PluginError(f"{self._label} {describe(error, self._file)}") from error

    def vector(self, returned: object, size: int, hook: Callable[..., object]) -> Vector:
        """What `hook` returned, as a vector. A bare number will do for a single coordinate."""
        try:
            vector = np.asarray(returned)
        except ValueError:
            vector = np.array(None)
        if vector.dtype.kind not in "fiu":
            raise self.wrong(hook, f"{returned!r:.60}", "a vector of numbers")
        if vector.shape != (size,) and not (size == 1 and vector.ndim == 0):
            raise self.wrong(hook, f"shape {vector.shape}", f"shape ({size},)")
        return vector.astype(np.float64, copy=False).reshape(size)

    def wrong(self, hook: Callable[..., object], found: str, wanted: str) -> PluginError:
        code = getattr(inspect.unwrap(hook), "__code__", None)
        where = code and _place(code.co_name, code.co_filename, code.co_firstlineno)
        return PluginError(f"{self._label} returned {found}, not {wanted},{where or ''}")

    def _hand_over(self, thread: threading.Thread, work: Callable[[], object]) -> Any:
        self._calls.put(work)
        try:
            return self._outcomes.get(timeout=self._limit_s)
        except queue.Empty:
            stack = traceback.extract_stack(sys._current_frames()[thread.ident or 0])
            # Without this, an endless loop would keep a core busy for the rest of the run.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
            )
            cause = f"did not return within {self._limit_s:.3g} s{_where(stack, self._file)}"
            raise PluginError(f"{self._label} {cause}") from None


def describe(error: BaseException, file: Path | None) -> str:
    """What was raised and where, at the deepest line within `file` if there is one."""
    where = _where(traceback.extract_tb(error.__traceback__), file)
    return f"raised {type(error).__name__} ({' '.join(str(error).split()):.200}){where}"


def _serve(calls: "queue.SimpleQueue[Any]", outcomes: "queue.SimpleQueue[Any]") -> None:
    np.seterr(all="ignore")
    while work := calls.get():
        outcomes.put(_attempt(work))
        del work  # it refers to the guard, whose end is what ends this thread


def _attempt(work: Callable[[], object]) -> tuple[Any, BaseException | None]:
    try:
        return work(), None
    except BaseException as error:
        return None, error


def _file_of(plugin: type) -> Path | None:
    file = getattr(sys.modules.get(plugin.__module__), "__file__", None)
    return Path(file) if file else None


def _where(stack: traceback.StackSummary, file: Path | None) -> str:
    own = [frame for frame in stack if Path(frame.filename) == file]
    return _place(own[-1].name, own[-1].filename, own[-1].lineno) if own else ""


def _place(function: str, file: str, line: int | None) -> str:
    return f" in {function}, at {Path(file).name} line {line}"
