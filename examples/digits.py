"""Trains a small neural network to classify digits, on seven agents of which one is Byzantine.

Run it as `python digits.py [FOLDER]`, after `pip install "byzopt[torch]" scikit-learn`.
It writes plots to FOLDER/sweep/report.html.
"""

import sys
from pathlib import Path

import torch
from sklearn.datasets import load_digits
from torch import nn

import byzopt


class Net(nn.Sequential):
    def __init__(self, features, outputs):
        super().__init__(nn.Linear(features, 32), nn.ReLU(), nn.Linear(32, outputs))


def scenario():
    images, labels = load_digits(return_X_y=True)
    return byzopt.Scenario(
        rounds=200,
        graph={"kind": "complete", "n": 7},
        problem={
            "data": (images / 16, labels),
            "model": Net,
            "loss": "softmax",
            "test": 0.2,
            "parts": 7,
            "split": "dirichlet",
            "alpha": 0.5,
            "weighting": "equal",
            "batch": 32,
        },
        step={"size": 0.6},
        adversary=[{"agent": 6, "kind": "sign_flip", "scale": 10}],
    )


def compare(folder):
    """Sweeps algorithms and aggregators. quorum has no aggregator, so it is plotted once."""
    vary = {
        "algorithm": ["robust", "quorum"],
        "aggregator": [{"kind": "mean"}, {"kind": "trimmed_mean", "before": ["nnm"]}],
        "seed": [0, 1, 2],
    }
    return byzopt.sweep(scenario(), vary, out=folder, progress=True).rows


def train_exactly(folder, **changes):
    """Trains with quorum, and returns the test accuracy and the final weights."""
    exact = byzopt.load(scenario(), {"algorithm": "quorum", **changes})
    result = byzopt.run(exact, "sim", out=folder)
    weights = torch.load(folder / "model.pt", weights_only=True)
    return result.score["accuracy"], nn.utils.parameters_to_vector(weights.values())


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "digits")
    for row in compare(folder / "sweep"):
        setting = f"robust {row['aggregator']}" if row["algorithm"] == "robust" else "quorum"
        print(f"{row['score.accuracy']:6.1%}  seed {row['seed']}  {setting}")
    _, attacked = train_exactly(folder / "attacked")
    _, fault_free = train_exactly(folder / "fault-free", adversary=[])
    print("quorum ends on the same weights without the attack:", torch.equal(attacked, fault_free))
