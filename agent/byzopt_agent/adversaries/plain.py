"""Plain data: what a checkpoint can hold, and give back as it was."""

import numpy as np

from byzopt_model.limits import NESTING

_SCALARS = (type(None), bool, float, str, bytes, np.bool_, np.integer, np.floating)


def flaw(data: object, place: str, depth: int = 0) -> str | None:
    """Where `data`, which is called `place`, holds something that is not plain."""
    if isinstance(data, _SCALARS) or (isinstance(data, np.ndarray) and data.dtype.kind in "fiub"):
        return None
    if isinstance(data, int):
        return None if -(2**63) <= data < 2**64 else f"{place} is an integer of over 64 bits"
    if not isinstance(data, dict | list | tuple):
        return f"{place} is a {type(data).__name__}"
    if depth > NESTING.most:
        return f"{place:.60} is nested without end"
    for key, part in data.items() if isinstance(data, dict) else enumerate(data):
        found = flaw(key, f"a key of {place}", depth + 1)
        if found := found or flaw(part, f"{place}[{key!r}]", depth + 1):
            return found
    return None
