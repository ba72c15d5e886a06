"""Each agent's settings under `robust`."""

from msgspec import Struct

from byzopt_algorithms.broadcast.endpoint import BroadcastSettings
from byzopt_model.plugins.family import Plugin


class RobustSettings(Struct, frozen=True):
    before: list[Plugin]
    broadcast: BroadcastSettings
    legacy: bool = False
    """Whether to aggregate as under `rules = 1`."""
