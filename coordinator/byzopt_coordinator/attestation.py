"""What can be believed although `f` agents lie: what more than `f` of them say alike."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping

from byzopt_proto.wire_pb2 import Report


def attested(
    reports: Mapping[int, Report], needed: int, is_whole: Callable[[Report], bool] = bool
) -> dict[int, Report]:
    """The reports of one and the same step, if there are that many. The first holds its bytes.

    Screening has checked those bytes against the digest. `f+1` agents are asked for them, so any
    `n − f` include one that was.
    """
    alike: dict[bytes, dict[int, Report]] = defaultdict(dict)
    for agent, report in reports.items():
        alike[report.attestation][agent] = report
    alike.pop(b"", None)
    for group in sorted(alike.values(), key=len, reverse=True):
        for agent, report in group.items() if len(group) >= needed else ():
            if report.estimate and is_whole(report):
                return {agent: report} | group
    return {}


def named_by(needed: int, lists: Iterable[Iterable[int]]) -> set[int]:
    """The agents that are in that many of the lists."""
    tally: Counter[int] = Counter()
    for each in filter(None, lists):
        tally.update(list(each))
    return {agent for agent, count in tally.items() if count >= needed}
