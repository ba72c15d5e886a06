"""The convex input functions `h_j`."""

from byzopt_model.functions.base import Function
from byzopt_model.functions.distances import Absolute, Huber, Interval, Quadratic
from byzopt_model.plugins.family import Family

FUNCTIONS: Family[Function] = Family(
    "function",
    "functions",
    Function,
    {"quadratic": Quadratic, "huber": Huber, "absolute": Absolute, "interval": Interval},
)
