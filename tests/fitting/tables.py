"""Small made-up tables, and a way to fit them with a liar."""

import numpy as np

from tests.scenarios import coded, simulate

LIAR = [{"agent": 0, "kind": "sign_flip"}]
SCALES = np.array([100, 0.01, 3, 1])


def made_up(loss, rows=90, seed=0):
    """Four correlated features in unlike units, of which the last two hardly matter."""
    rng = np.random.default_rng(seed)
    plain = rng.normal(size=(rows, 4)) + rng.normal(size=(rows, 1))
    signal = plain @ [1.0, -0.8, 0.05, 0]
    targets = {
        "squared": lambda: signal + rng.normal(size=rows),
        "huber": lambda: signal + rng.standard_t(2, size=rows),
        "logistic": lambda: (signal + rng.logistic(size=rows) > 0) * 1,
        "softmax": lambda: np.digitize(signal + rng.logistic(size=rows), [-1, 0, 1]),
        "poisson": lambda: rng.poisson(np.exp(signal / 2 + 1)),
    }
    return plain * SCALES + [500, 0, -7, 0], targets[loss]()


def save(file, features, target, titles="a,b,c,d,y"):
    np.savetxt(file, np.column_stack([features, target]), "%.17g", ",", header=titles, comments="")
    return file


def standardised(features):
    return (features - features.mean(axis=0)) / features.std(axis=0)


def in_own_units(features, weights, intercepts):
    """A row of weights and an intercept for each output, as one vector."""
    weights = np.atleast_2d(weights) / features.std(axis=0)
    return np.column_stack([weights, intercepts - weights @ features.mean(axis=0)]).ravel()


def scenario(file, keys=(), **problem):
    """The defaults, but for the liar and three parts."""
    usual = {"adversary": LIAR, "rounds": 200, "start": 0.0, "step": {}}
    return coded(problem={"data": file, "parts": 3} | problem, **usual | dict(keys))


def fit(file, keys=(), **problem):
    return simulate(scenario(file, keys, **problem))
