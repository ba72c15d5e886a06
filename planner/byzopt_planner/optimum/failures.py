"""Why an audit found no optimum. Under `audit = "auto"`, the run continues without one."""

from byzopt_model.errors import ScenarioError
from byzopt_model.limits import Limit


class Uncertified(ScenarioError):
    """There may be an optimum, but none could be certified."""


class NoMinimum(Uncertified):
    """The problem was shown to have no minimum."""


class NotConvex(Uncertified):
    """A minimum may be a local one. This disables the audit, even under `audit = true`."""


def no_minimum() -> NoMinimum:
    remedy = "Add a function that grows in every direction, such as a quadratic."
    return NoMinimum("the sum of the functions has no minimum", remedy, "problem.functions")


def not_found() -> Uncertified:
    remedy = (
        "Check that each gradient matches its value, that every function is convex, and that "
        "non-smooth ones set smooth = False."
    )
    return Uncertified("the optimum could not be found", remedy, "problem.functions")


def enforce_audit_limit(limit: Limit, amount: int, remedy: str, place: str) -> None:
    """Exceeding this limit raises `Uncertified`, so it need only cost the run its audit."""
    try:
        limit.enforce(amount, remedy, place)
    except ScenarioError as error:
        raise Uncertified(*error.args) from None
