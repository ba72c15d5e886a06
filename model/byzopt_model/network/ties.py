"""Which of several arrivals came last, without blaming the same one in every tie."""

from collections.abc import Mapping

_TIE_S = 0.002
_TIE_SHARE = 0.1
"""Within both of these of the longest wait, the order says more of a scheduler than of a link."""


def last_of(waited_s: Mapping[int, float], occasion: tuple[int, ...]) -> int:
    """Those that tie take turns, by the `occasion`."""
    longest_s = max(waited_s.values())
    least_s = longest_s - min(_TIE_S, _TIE_SHARE * longest_s)
    tied = [each for each, seconds in waited_s.items() if seconds >= least_s]
    return sorted(tied)[hash(occasion) % len(tied)]
