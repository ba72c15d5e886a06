"""What a member finds inside its container, as the Dockerfile lays it out."""

from pathlib import Path

from byzopt_model.bundle_folder import Endpoint

BUNDLE = Path("/bundle")
RESULTS = Path("/results")
SOURCE = Path("/source")

USER = 10001
"""Also the number of the group."""

PORT = 7400
"""Every member has an address of its own, so one port serves all. It is never published."""


def command(module: str, *arguments: str) -> list[str]:
    """What runs a module of this package there."""
    return ["python", "-m", f"{__package__}.{module}", *arguments]


def endpoint(host: str, coordinator: str, agents: int) -> Endpoint:
    """Members know each other by name, since an address can change in an outage."""
    return Endpoint(
        listen=f"0.0.0.0:{PORT}",
        host=host,
        coordinator=f"{coordinator}:{PORT}",
        startup_s=120.0 + 5 * agents,
    )
