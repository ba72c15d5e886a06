"""How an agent under Algorithm 2 combines its inputs. Only `trim` has the paper's guarantee."""

from byzopt_algorithms.trimmed.filters.base import Filter
from byzopt_algorithms.trimmed.filters.builtin import (
    Clipped,
    GeometricMedian,
    Ios,
    Krum,
    Mean,
    Median,
    Trim,
    Wmsr,
)
from byzopt_model.plugins.family import Family

FILTERS: Family[Filter] = Family(
    "filter",
    "filters",
    Filter,
    {
        "trim": Trim,
        "mean": Mean,
        "median": Median,
        "wmsr": Wmsr,
        "krum": Krum,
        "geometric_median": GeometricMedian,
        "clipped": Clipped,
        "ios": Ios,
    },
)
