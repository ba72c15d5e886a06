"""The distribution that a `jitter` table describes."""

from pathlib import Path

import numpy as np

from byzopt_model.errors import ScenarioError, listed
from byzopt_model.network.jitter import Exponential, Jitter, Lognormal, Pareto, Samples
from byzopt_model.vectors import to_bytes
from byzopt_planner.scenario.network import JitterTable

_PARAMETERS = {
    "lognormal": ["median_ms", "sigma"],
    "exponential": ["mean_ms"],
    "pareto": ["scale_ms", "shape"],
    "samples": ["file"],
}

_MAX_SAMPLES = 10_000
"""A bundle holds them once for each link."""


def build_jitter(table: JitterTable, place: str, notes: list[str]) -> Jitter:
    needed = _PARAMETERS[table.kind]
    given = table.model_dump(exclude={"kind"}, exclude_none=True)
    remedy = f"It takes {listed(needed)}."
    if unknown := given.keys() - needed:
        cause = f"the {table.kind} distribution has no such parameter"
        raise ScenarioError(cause, remedy, f"{place}.{min(unknown)}")
    if missing := needed - given.keys():
        raise ScenarioError(f"the {table.kind} distribution needs {min(missing)}", remedy, place)
    if table.kind == "lognormal":
        return Lognormal(given["median_ms"] / 1e3, given["sigma"])
    if table.kind == "exponential":
        return Exponential(given["mean_ms"] / 1e3)
    if table.kind == "pareto":
        return Pareto(given["scale_ms"] / 1e3, given["shape"])
    return _read_samples(Path(given["file"]), place, notes)


def _read_samples(file: Path, place: str, notes: list[str]) -> Samples:
    from byzopt_formats.readers.network import read_samples

    samples = read_samples(file)
    notes += [f"{place}: {note}" for note in samples.notes]
    sorted_ms = np.sort(samples.ms)
    if (count := len(sorted_ms)) > _MAX_SAMPLES:
        notes.append(f"{place}: {_MAX_SAMPLES:,} quantiles stand for its {count:,} samples")
        sorted_ms = sorted_ms[(2 * np.arange(_MAX_SAMPLES) + 1) * count // (2 * _MAX_SAMPLES)]
    return Samples(to_bytes(sorted_ms / 1e3))
