"""A trace as text. Messages that differ only in their receiver and route share a line."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from byzopt.api.streams import printable
from byzopt.studies.traces.trace import Trace
from byzopt.studies.traces.transits import Outcome, Transit
from byzopt.studies.traces.wording import CONTENTLESS, ORDINARY, OUTCOMES, Wording, times

_WIDEST_COLUMN = 44
"""A longer cell does not widen its column."""

_ALL_FROM = 5
"""From this many receivers on, everyone but the sender is called `all`."""


class Line(NamedTuple):
    text: str
    colour: str | None = None


def lines_of(trace: Trace) -> Iterator[Line]:
    """`!` marks what an adversary changed, and `?` what else was missed."""
    wording = Wording(trace)
    yield Line(f"{wording.title()}: {wording.totals()}")
    yield from map(Line, wording.findings())
    for _, in_hop in groupby(trace.shown, lambda each: each.hop):
        transits = list(in_hop)
        groups = _grouped(transits)
        rows = [list(map(printable, _cells(group, wording))) for group in groups]
        widths = [
            max((len(cell) for cell in column if len(cell) <= _WIDEST_COLUMN), default=0)
            for column in zip(*rows, strict=True)
        ]
        yield Line("")
        yield Line(wording.heading(transits))
        for (first, *_), row in zip(groups, rows, strict=True):
            text = "  ".join(map(str.ljust, row, widths)).rstrip()
            if first.changed:
                yield Line(f"! {text}", "red")
            elif first.outcome not in ORDINARY:
                yield Line(f"? {text}", "yellow")
            else:
                yield Line(f"  {text}")


def _grouped(transits: Sequence[Transit]) -> list[list[Transit]]:
    groups: dict[object, list[Transit]] = defaultdict(list)
    for each in transits:
        content = each.leg.source, each.leg.function, each.values, each.honest, each.is_digest
        groups[each.sender, len(each.route) > 2, content, each.changed, each.outcome].append(each)
    return list(groups.values())


def _cells(group: Sequence[Transit], wording: Wording) -> list[str]:
    first = group[0]
    remarks = [wording.change(first)]
    if len(group) > len({each.route for each in group}):
        remarks.append(f"{len(group):,} copies")
    if delays := [each.delayed for each in group if each.delayed]:
        remarks.append(f"held back for {times(delays)} ms")
    if first.outcome not in (Outcome.USED, *CONTENTLESS):
        remarks.append(OUTCOMES[first.outcome])
    if len(first.route) > 2:
        remarks.append(f"on {wording.routes(group)}")
    remark = "; ".join(filter(None, remarks))
    return [_path(group, wording), _timing(group), wording.values(first), remark]


def _path(group: Sequence[Transit], wording: Wording) -> str:
    first = group[0]
    names = wording.names
    receivers = {each.receiver for each in group}
    to_all = _ALL_FROM <= len(receivers) == len(names) - 1
    return f"{names[first.sender]} → {'all' if to_all else wording.agents(receivers)}"


def _timing(group: Sequence[Transit]) -> str:
    sent = times(each.sent for each in group)
    arrivals = [each.arrived for each in group if each.arrived is not None]
    return f"{sent} → {times(arrivals)} ms" if arrivals else f"{sent} ms"
