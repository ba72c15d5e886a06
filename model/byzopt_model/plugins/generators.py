"""The global generators of `random` and numpy, as a user's plugin finds them."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import blake2b

import numpy as np


def derived_seed(*parts: int | str) -> int:
    return int.from_bytes(blake2b(repr(parts).encode(errors="replace"), digest_size=7).digest())


@contextmanager
def seeded(*parts: int | str) -> Iterator[None]:
    """Within this block they depend on `parts` alone. After it they are as they were."""
    before = random.getstate(), np.random.get_state(legacy=False)
    seed = derived_seed(*parts)
    random.seed(seed)
    np.random.seed(seed % 2**32)
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])
