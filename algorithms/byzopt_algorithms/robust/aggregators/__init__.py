"""How agents under `robust` make one vector of those that they agreed on.

Every built-in rule gives the same bits on every CPU, and takes finite values of any size. Ties go
to the earlier agent.
"""

from typing import NamedTuple

from byzopt_algorithms.robust.aggregators import before, coordinates, distances, spectral, subsets
from byzopt_algorithms.robust.aggregators.base import Aggregator
from byzopt_model.plugins.family import Family, Plugin

AGGREGATORS: Family[Aggregator] = Family(
    "aggregator",
    "aggregators",
    Aggregator,
    {
        "mean": coordinates.Mean,
        "median": coordinates.Median,
        "trimmed_mean": coordinates.TrimmedMean,
        "meamed": coordinates.Meamed,
        "geometric_median": distances.GeometricMedian,
        "krum": distances.Krum,
        "multi_krum": distances.MultiKrum,
        "centered_clipping": distances.CenteredClipping,
        "mda": subsets.Mda,
        "smea": subsets.Smea,
        "caf": spectral.Caf,
    },
)

PREAGGREGATORS: Family[before.Preaggregator] = Family(
    "preaggregator",
    "preaggregators",
    before.Preaggregator,
    {
        "nnm": before.Nnm,
        "bucketing": before.Bucketing,
        "clipping": before.Clipping,
        "arc": before.Arc,
    },
)


class Aggregation(NamedTuple):
    """A scenario's `[aggregator]`, checked."""

    aggregator: Plugin
    before: list[Plugin]
