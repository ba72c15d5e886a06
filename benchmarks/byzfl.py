"""The CPU time of a learning study in the simulator, against ByzFL's: 16 agents at `f = 3`, `nnm`
and `trimmed_mean` against `alie`, batches of 25 with momentum, and a CNN on synthetic 28 × 28
images. Both run on one thread, and score 1,000 test images every 50 rounds. byzopt has
`agreement = "ideal"`. ByzFL computes in float32, and byzopt in float64 unless the module insists
on float32. Imports are not timed."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.harness.environments import environment
from benchmarks.harness.figures import Figure, InvalidRun, Skipped
from benchmarks.harness.pairs import Pairs, interleave
from byzopt_deploy.member import ONE_THREAD

VERSION = "0.0.11"

_LEARNERS = Path(__file__).parent / "baselines" / "learners.py"

_MODELS = {
    "5,994": ({"first": 8, "second": 16, "hidden": 0}, 200),
    "431,080": ({"first": 20, "second": 50, "hidden": 500}, 50),
}
"""By their number of weights: the widths of the layers, and the rounds."""

_CLASSES = {"float64": "Cnn", "float32": "SingleCnn"}

_STUDY = {"n": 16, "f": 3, "batch": 25, "step": 0.1, "momentum": 0.9, "z": 1.5, "score_every": 50}

_LEAST_ACCURACY = 0.3
"""Three times that of guessing. A side that learns nothing has not done the study."""


def measure(quick: bool) -> Iterator[Figure]:
    if find_spec("torch") is None:
        raise Skipped("PyTorch is not installed. `make test-torch` installs it.")
    torch = version("torch").partition("+")[0]
    python = environment("byzfl", f"byzfl=={VERSION}", f"torch=={torch}")
    with tempfile.TemporaryDirectory() as folder:
        files = _images(Path(folder))
        for weights, (widths, rounds) in list(_MODELS.items())[: 1 if quick else None]:
            study = _STUDY | files | {"widths": widths, "rounds": rounds}
            theirs = partial(_cpu_s, python, "byzfl", study)
            ours = [
                partial(_cpu_s, sys.executable, "byzopt", study | {"class": name})
                for name in _CLASSES.values()
            ]
            byzfl_s, *byzopt_s = interleave(1 if quick else 3, theirs, *ours)
            for precision, samples in zip(_CLASSES, byzopt_s, strict=True):
                name = f"{weights} weights in {precision}, {rounds} rounds, against ByzFL {VERSION}"
                yield Pairs(samples, byzfl_s).figure(name, "s", 1.5)


def _images(folder: Path) -> dict[str, str]:
    """Each class is a coarse random pattern, under noise."""
    rng = np.random.default_rng(0)
    patterns = np.kron(rng.normal(size=(10, 1, 7, 7)), np.ones((4, 4)))
    files = {}
    for name, count in (("train", 8000), ("test", 1000)):
        labels = rng.integers(10, size=count)
        images = (patterns[labels] + rng.normal(size=(count, 1, 28, 28))) / np.sqrt(2)
        files[name] = str(folder / f"{name}.npz")
        np.savez(files[name], X=images.astype(np.float32), y=labels)
    return files


def _cpu_s(python: str | Path, side: str, study: dict[str, object]) -> float:
    command = [python, _LEARNERS, side, json.dumps(study)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | ONE_THREAD)
    if done.returncode:
        raise InvalidRun(f"{side} failed: {done.stderr[-500:]}")
    seconds, accuracy = map(float, done.stdout.split())
    if accuracy < _LEAST_ACCURACY:
        raise InvalidRun(f"{side} reached an accuracy of only {accuracy:.0%}")
    return seconds
