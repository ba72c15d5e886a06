"""Runs whose messages follow from the mathematics."""

import json

import byzopt
from byzopt_formats.runs import layout

START = 10.0


def own_functions(n=4, **keys):
    """Under `robust`, agent `i` holds `(x − i)²/2` alone. Its first gradient is `START − i`."""
    defaults = {
        "algorithm": "robust",
        "f": 1,
        "rounds": 3,
        "start": START,
        "graph": {"kind": "complete", "n": n},
        "problem": {"functions": [{"kind": "quadratic", "center": i} for i in range(n)]},
        "step": {"size": 0.01},
    }
    return byzopt.Scenario(**defaults | keys)


def gradient(agent):
    return [START - int(agent)]


def recorded(scenario, folder, **options):
    byzopt.run(scenario, "sim", out=folder, **options)
    return folder


def as_if_real(folder):
    """Such a run can only be replayed."""
    (folder / layout.CLUSTER).write_text(json.dumps({"coordinator": {"address": "host:1"}}))
    return folder


def where(messages, **wanted):
    return [m for m in messages if all(getattr(m, key) == each for key, each in wanted.items())]
