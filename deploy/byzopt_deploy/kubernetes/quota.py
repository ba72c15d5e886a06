"""Tells a quota that is full at the moment from one that a run can never fit."""

import re

_EXCEEDED = re.compile(r"exceeded quota: \S+, requested: (\S+), used: \S+, limited: (\S+)")


def may_clear(message: str, copies: int) -> bool:
    """Whether a quota refused an object, but would admit `copies` of it once others are gone."""
    from kubernetes.utils import parse_quantity

    if "status unknown for quota" in message:  # it is new, and its usage is not counted yet
        return True
    exceeded = _EXCEEDED.search(message)
    if not exceeded:
        return False
    requested, limited = (
        dict(re.findall(r"([^,=]+)=([^,]+)", amounts)) for amounts in exceeded.groups()
    )
    return all(
        copies * parse_quantity(amount) <= parse_quantity(limited[resource])
        for resource, amount in requested.items()
    )
