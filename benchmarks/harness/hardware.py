"""Describes the machine that the benchmarks run on."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks.harness.figures import format_bytes


def hardware() -> str:
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else psutil.cpu_count()
    memory = format_bytes(psutil.virtual_memory().total)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("grpcio", "numpy"))
    return (
        f"Measured on {cores} cores of {_processor()} with {memory}; "
        f"{platform.system()}, Python {platform.python_version()}, {libraries}."
    )


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    if not info.exists():
        return platform.machine()
    model = re.search(r"model name\s*: (.+)", info.read_text())
    return model[1] if model else platform.machine()
