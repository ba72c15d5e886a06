"""A file whose age shows a container's health check that the member's event loop is running."""

import asyncio
from contextlib import suppress
from pathlib import Path

_INTERVAL_S = 2.0


def keep_touching(file: str) -> None:
    """From the running loop, for as long as it runs. An empty name means no health check."""
    if file:
        with suppress(OSError):  # the health check then fails, and the run continues
            Path(file).touch()
        asyncio.get_running_loop().call_later(_INTERVAL_S, keep_touching, file)
