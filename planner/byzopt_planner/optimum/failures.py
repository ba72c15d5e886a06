"""Why an audit found no optimum. Under `audit = "auto"`, the run goes on without one."""

from byzopt_model.errors import ScenarioError
from byzopt_model.limits import Limit


class Uncertified(ScenarioError):
    """There may be an optimum, but none could be certified."""


class NoMinimum(Uncertified):
    """The problem was shown to have none."""


class NotConvex(Uncertified):
    """A minimum may be a local one. That turns the audit off, whatever the scenario asks."""


def no_minimum() -> NoMinimum:
    remedy = "Add a function that rises in every direction, such as a quadratic."
    return NoMinimum("their sum has no minimum", remedy, "problem.functions")


def not_found() -> Uncertified:
    remedy = (
        "Check that each gradient is that of its value, that all are convex, and that any with a "
        "kink sets smooth = False."
    )
    return Uncertified("their optimum could not be found", remedy, "problem.functions")


def within(limit: Limit, amount: int, remedy: str, place: str) -> None:
    """Enforces a limit that only the audit has."""
    try:
        limit.enforce(amount, remedy, place)
    except ScenarioError as error:
        raise Uncertified(*error.args) from None
