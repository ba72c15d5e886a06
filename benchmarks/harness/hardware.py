"""The machine that the figures come from."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks.harness.figures import size


def hardware() -> str:
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else psutil.cpu_count()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("grpcio", "numpy"))
    return (
        f"Measured on {cores} cores of {_processor()} with {size(psutil.virtual_memory().total)}; "
        f"{platform.system()}, Python {platform.python_version()}, {libraries}."
    )


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.+)", info.read_text())
    return named[1] if named else platform.machine()
