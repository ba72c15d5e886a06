"""The processes that plugins start, which must end with the run."""

import atexit
import os
import signal
import sys
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path


def descendants(pid: int, excluding: Collection[int] = ()) -> list[int]:
    """Parents first, omitting the subtrees of `excluding`. Empty except on Linux."""
    children = defaultdict(list)
    for file in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, IndexError):
            parent = int(file.read_bytes().rpartition(b") ")[2].split()[1])
            children[parent].append(int(file.parent.name))
    tree = [pid]
    for each in tree:
        tree += [child for child in children.pop(each, []) if child not in excluding]
    return tree[1:]


def own_descendants(excluding: Collection[int] = ()) -> list[int]:
    """The descendants of this process. Fast if there are none."""
    try:
        os.waitpid(-1, os.WNOHANG)
    except ChildProcessError:
        return []
    return descendants(os.getpid(), excluding)


def signal_all(pids: Iterable[int], number: int) -> None:
    for pid in pids:
        with suppress(OSError):
            os.kill(pid, number)


def terminate_children_at_exit() -> None:
    """Once all other exit handlers have run, this process ends the children that it has started."""
    inherited = own_descendants()  # such as the `tee` of a shell's `2> >(tee log)`
    atexit.register(lambda: signal_all(own_descendants(inherited), signal.SIGTERM))


def daemonise_children() -> None:
    """Mark `multiprocessing` children as daemons, which are terminated at exit, not joined."""
    if multiprocessing := sys.modules.get("multiprocessing"):
        for child in multiprocessing.active_children():
            child._config["daemon"] = True
