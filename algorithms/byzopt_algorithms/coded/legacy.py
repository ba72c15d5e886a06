"""The decoder of `rules = 1`. It exists only so that old run folders replay and resume."""

from byzopt_algorithms.coded.decoder import Decoder
from byzopt_algorithms.coded.fits import Fit, Vectors


class LocatorOnlyDecoder(Decoder):
    """Follows its locator without a limit, and gives up where that finds no fit."""

    def _find(self, received: Vectors, erased: list[int]) -> Fit | None:
        return self._follow_locator(received, erased, received[0].size)
