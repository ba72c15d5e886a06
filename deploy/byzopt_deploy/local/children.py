"""The processes that plugins start, which must end with the run."""

import atexit
import os
import signal
import sys
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path


def descendants(pid: int, sparing: Collection[int] = ()) -> list[int]:
    """Parents first, without those to spare and theirs. Only Linux tells."""
    children = defaultdict(list)
    for file in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, IndexError):
            parent = int(file.read_bytes().rpartition(b") ")[2].split()[1])
            children[parent].append(int(file.parent.name))
    found = [pid]
    for each in found:
        found += [child for child in children.pop(each, []) if child not in sparing]
    return found[1:]


def own_descendants(sparing: Collection[int] = ()) -> list[int]:
    """Those of this process. It is quick if there are none."""
    try:
        os.waitpid(-1, os.WNOHANG)
    except ChildProcessError:
        return []
    return descendants(os.getpid(), sparing)


def signal_all(pids: Iterable[int], number: int) -> None:
    for pid in pids:
        with suppress(OSError):
            os.kill(pid, number)


def end_at_exit() -> None:
    """Once all other exit handlers have run, this process ends the children that it has started."""
    inherited = own_descendants()  # as the `tee` of a shell's `2> >(tee log)` is
    atexit.register(lambda: signal_all(own_descendants(inherited), signal.SIGTERM))


def wait_for_no_child() -> None:
    """At exit, `multiprocessing` ends a child that is a daemon, and waits for any other."""
    if multiprocessing := sys.modules.get("multiprocessing"):
        for child in multiprocessing.active_children():
            child._config["daemon"] = True
