"""How an agent under Algorithm 2 combines what it hears. Only `trim` has the paper's guarantee."""

from byzopt_algorithms.trimmed.filters import rivals
from byzopt_algorithms.trimmed.filters.base import Filter
from byzopt_algorithms.trimmed.filters.trim import Trim
from byzopt_model.plugins.family import Family

FILTERS: Family[Filter] = Family(
    "filter",
    "filters",
    Filter,
    {
        "trim": Trim,
        "mean": rivals.Mean,
        "median": rivals.Median,
        "wmsr": rivals.Wmsr,
        "krum": rivals.Krum,
        "geometric_median": rivals.GeometricMedian,
        "clipped": rivals.Clipped,
        "ios": rivals.Ios,
    },
)
