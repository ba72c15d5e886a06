"""Small synthetic tables, and a way to fit them with one Byzantine agent."""

import numpy as np

from tests.scenarios import coded, simulate

ADVERSARIES = [{"agent": 0, "kind": "sign_flip"}]
SCALES = np.array([100, 0.01, 3, 1])


def synthetic(loss, rows=90, seed=0):
    """Four correlated features on different scales, of which the last two hardly matter."""
    rng = np.random.default_rng(seed)
    unscaled = rng.normal(size=(rows, 4)) + rng.normal(size=(rows, 1))
    signal = unscaled @ [1.0, -0.8, 0.05, 0]
    targets = {
        "squared": lambda: signal + rng.normal(size=rows),
        "huber": lambda: signal + rng.standard_t(2, size=rows),
        "logistic": lambda: (signal + rng.logistic(size=rows) > 0).astype(int),
        "softmax": lambda: np.digitize(signal + rng.logistic(size=rows), [-1, 0, 1]),
        "poisson": lambda: rng.poisson(np.exp(signal / 2 + 1)),
    }
    return unscaled * SCALES + [500, 0, -7, 0], targets[loss]()


def save(file, features, target, header="a,b,c,d,y"):
    np.savetxt(file, np.column_stack([features, target]), "%.17g", ",", header=header, comments="")
    return file


def standardised(features):
    return (features - features.mean(axis=0)) / features.std(axis=0)


def in_own_units(features, weights, intercepts):
    """A row of weights and an intercept for each output, as one vector."""
    weights = np.atleast_2d(weights) / features.std(axis=0)
    return np.column_stack([weights, intercepts - weights @ features.mean(axis=0)]).ravel()


def scenario(file, keys=(), **problem):
    """A scenario with default keys, except for one Byzantine agent and three parts."""
    defaults = {"adversary": ADVERSARIES, "rounds": 200, "start": 0.0, "step": {}}
    return coded(problem={"data": file, "parts": 3} | problem, **defaults | dict(keys))


def fit(file, keys=(), **problem):
    return simulate(scenario(file, keys, **problem))
