"""Each agent's settings under Algorithm 1."""

from msgspec import Struct

from byzopt_algorithms.broadcast.endpoint import BroadcastSettings
from byzopt_algorithms.coded.codes import DecoderName
from byzopt_model.vectors import Matrix


class CodedSettings(Struct, frozen=True):
    assignment: Matrix
    decoder: DecoderName
    magnitude: float
    broadcast: BroadcastSettings
    legacy: bool = False
    """Whether to decode as under `rules = 1`."""
