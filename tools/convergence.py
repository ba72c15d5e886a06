"""How often the note on convergence is right: `python -m tools.convergence [RUNS [FIRST_SEED]]`.

Each seed draws a table and a way to end `finished`. The optimum comes from Newton's method here,
and distances are in standardised weights, as a share of the optimum's largest.
"""

import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import byzopt
from byzopt.api.load import EXAMPLES
from byzopt.api.progress import progress_display
from byzopt_algorithms.robust.aggregators import AGGREGATORS
from byzopt_model.vectors import Matrix, Vector

AGENTS = 4
ROWS = 1200
CONVERGED = 0.05
NOISE_FLOOR = 0.15
FAR = 0.25
FEATURES = ["a", "b", "c"]


class Outcome(NamedTuple):
    group: str
    note: str
    distance: float
    keys: dict[str, Any]


def newton(design: Matrix, target: Vector, loss: str) -> Vector:
    weights = np.zeros(design.shape[1])
    for _ in range(30):
        expected = design @ weights
        slopes = np.ones(len(target))
        if loss == "logistic":
            expected = 1 / (1 + np.exp(-expected))
            slopes = expected * (1 - expected)
        weights -= np.linalg.solve(design.T * slopes @ design, design.T @ (expected - target))
    return weights


def draw_table(random: np.random.Generator, loss: str, tuned: bool) -> Matrix:
    """The features, and then the target. A quarter more rows follow, to test on."""
    rows = ROWS + ROWS // 4
    correlation = random.choice([0.0, 0.5] if tuned else [0.0, 0.5, 0.97])
    features = np.sqrt(1 - correlation) * random.normal(size=(rows, 3))
    features += np.sqrt(correlation) * random.normal(size=(rows, 1))
    signal = features @ (random.uniform(0.5, 2, 3) * [1, -1, 1]) + random.normal()
    target = signal + 0.3 * random.normal(size=rows)
    if loss == "logistic":
        target = 1.0 * (signal + random.logistic(size=rows) > 0)
    if not tuned and random.random() < 0.4:
        features = features * [12, 4, 1] + [55, 27, 0]
    return np.column_stack([features, target])


def draw_method(random: np.random.Generator, curvature: float, tuned: bool) -> dict[str, Any]:
    """A `tuned` one has a sensible step and enough rounds, so most such runs converge."""
    size = random.choice([0.002, 0.05, 0.3, 1, 1, 1.5, 3, 30]) / curvature
    steps = [{}, {}, {}, {"decay": 0.6}, {"decay": 1.0}, {"schedule": "cosine"}]
    steps.append({"schedule": {"kind": "steps", "at": [20], "factor": 0.01}})
    step: dict[str, Any] = {"size": float(size), **steps[random.integers(len(steps))]}
    keys: dict[str, Any] = {"step": step, "rounds": int(random.choice([5, 40, 150, 400]))}
    if tuned:
        size = random.choice([0.1, 0.3, 1]) / curvature
        step = {"size": float(size), **steps[random.choice([0, 0, 0, 5])]}
        keys = {"step": step, "rounds": int(random.choice([150, 400]))}
    way = random.choice(["robust", "robust", "robust", "quorum", "trimmed", "own"])
    if way == "own":
        return keys | {"algorithm": f"{EXAMPLES / 'fedavg.py'}:FedAvg"}
    if way == "trimmed":
        return keys | {"algorithm": "trimmed", "f": 0, "assignment": {"kind": "identity"}}
    rules = [{}, {}, {"momentum": 0.9}, {"method": "adam", "size": float(size * curvature / 10)}]
    step.update(rules[random.integers(len(rules))])
    if way == "quorum":
        return keys | {"algorithm": "quorum"}
    keys["aggregator"] = {"kind": str(random.choice(list(AGGREGATORS.built_in)))}
    if random.random() < 0.3:
        keys["adversary"] = [{"agent": 0, "kind": str(random.choice(["sign_flip", "alie", "ipm"]))}]
    return keys | {"algorithm": "robust", "agreement": "ideal"}


def write(file: Path, rows: Matrix) -> str:
    np.savetxt(file, rows, "%.10g", ",", header=",".join([*FEATURES, "y"]), comments="")
    return str(file)


def trial(seed: int, folder: Path) -> Outcome | None:
    """None unless the run ends `finished`."""
    random = np.random.default_rng(seed)
    loss = str(random.choice(["squared", "logistic"]))
    is_private = random.random() < 0.5
    tuned = bool(seed % 2)
    table = draw_table(random, loss, tuned)
    features = table[:ROWS, :-1]
    means = features.mean(axis=0)
    spreads = features.std(axis=0)
    design = np.column_stack([(features - means) / spreads, np.ones(ROWS)])
    seen = np.column_stack([features, np.ones(ROWS)]) if is_private else design
    curvature = np.linalg.norm(seen, 2) ** 2 / ROWS / (4 if loss == "logistic" else 1)
    keys = draw_method(random, float(curvature), tuned)

    problem: dict[str, Any] = {"features": FEATURES, "target": "y", "loss": loss, "parts": AGENTS}
    if is_private:
        for part, rows in enumerate(np.split(table[:ROWS], AGENTS)):
            write(folder / f"site-{part}.csv", rows)
        problem["data"] = str(folder / "site-{part}.csv")
        problem["classes"] = ["0", "1"] if loss == "logistic" else []
    else:
        problem["data"] = write(folder / "all.csv", table[:ROWS])
    if random.random() < 0.5:
        problem["test"] = write(folder / "test.csv", table[ROWS:])
    if keys["algorithm"] == "quorum" or random.random() < 0.3:
        problem["batch"] = int(random.choice([4, 16, 64]))
    has_no_tolerance = keys["algorithm"] == "robust" or "batch" in problem
    keys["audit"] = bool(not is_private and has_no_tolerance and random.random() < 0.5)
    keys["problem"] = problem
    scenario = byzopt.Scenario(graph={"kind": "complete", "n": AGENTS}, **keys)
    result = byzopt.run(scenario, "sim", force=True)
    if result.verdict != "finished":
        return None

    optimum = newton(design, table[:ROWS, -1], loss)
    own = np.array(list(result.estimates.values()), dtype=float)
    standard = np.column_stack([own[:, :-1] * spreads, own[:, -1] + own[:, :-1] @ means])
    distance = float(np.abs(standard - optimum).max() / np.abs(optimum).max())
    group = "far" if distance > FAR else "between"
    if distance < (NOISE_FLOOR if "batch" in problem else CONVERGED):
        group = "converged, with batches" if "batch" in problem else "converged"
    note = next((each for each in result.notes if "far from converged" in each), "")
    return Outcome(group, note, distance, keys)


def main(runs: int = 1000, first_seed: int = 0) -> None:
    counts = Counter[tuple[str, bool]]()
    with TemporaryDirectory() as folder, progress_display("run", runs, True) as update:
        for done in range(runs):
            if outcome := trial(first_seed + done, Path(folder)):
                counts[outcome.group, bool(outcome.note)] += 1
            update(done + 1)
    for group in sorted({group for group, _ in counts}):
        noted = counts[group, True]
        print(f"{group}: {noted} of {noted + counts[group, False]} runs have the note")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
