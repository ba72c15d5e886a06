"""How the text and the diagram of a trace word its values and messages."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from string import ascii_lowercase

import numpy as np

from byzopt.studies.traces.trace import Trace
from byzopt.studies.traces.transits import Digest, Kind, Outcome, Transit
from byzopt_algorithms.broadcast.chains import Chain
from byzopt_algorithms.protocol import NO, NOTHING, YES, Message, Value
from byzopt_model.errors import counted, named_agents
from byzopt_model.vectors import digest, from_bytes

OUTCOMES = {
    Outcome.USED: "used",
    Outcome.SURPLUS: "not needed",
    Outcome.LATE: "late",
    Outcome.BACKOFF: "ignored after an earlier miss",
    Outcome.MISSED: "late or ignored in the run",
    Outcome.LOST: "never arrived",
    Outcome.ABSENT: "the receiver was out",
    Outcome.WITHHELD: "withheld",
    Outcome.UNREADABLE: "unreadable",
    Outcome.MISDATED: "marked with another round, hop or epoch",
    Outcome.DISPLACED: "an earlier frame took its place",
}

ORDINARY = (Outcome.USED, Outcome.SURPLUS)

_KINDS: dict[Kind, str] = {
    "own": "own values",
    "echoes": "echoes",
    "digests": "echoes, as digests",
    "votes": "votes",
    "supplies": "vectors for agents that lack them",
}

_COORDINATES = 3
_LISTED_CHARACTERS = 48
"""A message that would be longer than this is given by its exceptions."""
_EXCEPTIONS = 3


class Wording:
    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self.names = trace.bundle.agents
        self._true: dict[tuple[int, int | None], Value] = {}
        """What each agent would send as its own if it were honest, by agent and function."""
        self.lies: dict[int, dict[Value, int]] = defaultdict(dict)
        """By agent: each other vector that was passed off as its own, numbered from 0."""
        for each in trace.transits:
            if each.kind == "own" and each.sender == each.leg.source and each.honest:
                self._true.setdefault((each.sender, each.leg.function), each.honest[0])
        for each in trace.transits:
            if each.changed:
                for agent, value in self._false_values(each):
                    self.lies[agent].setdefault(value, len(self.lies[agent]))
        self._value = cache(_value)
        self._message = cache(self._word_message)

    # The round.

    def title(self) -> str:
        trace = self._trace
        title = f"round {trace.round} of {trace.bundle.algorithm.name}"
        if trace.attempts and trace.attempts > 1:
            title += f", attempt {trace.attempt} of {trace.attempts}"
        if not trace.committed:
            title += ", not committed"
        if trace.focus is not None:
            title += f", at agent {self.names[trace.focus]}"
        return title

    def totals(self) -> str:
        shown = self._trace.shown
        hops = len({each.hop for each in shown})
        totals = [f"{counted(len(shown), 'message')} in {counted(hops, 'hop')}"]
        if changed := sum(each.changed for each in shown):
            totals.append(f"{changed:,} changed")
        if unused := sum(each.outcome not in ORDINARY for each in shown):
            totals.append(f"{unused:,} missed")
        if surplus := sum(each.outcome is Outcome.SURPLUS for each in shown):
            totals.append(f"{surplus:,} not needed")
        return ", ".join(totals)

    def findings(self) -> list[str]:
        """What a reader should know before any message."""
        hops: dict[int, set[int]] = defaultdict(set)
        for hop, agent in self.equivocations():
            hops[agent].add(hop)
        findings = [
            f"{named_agents([self.names[agent]])} equivocates in "
            f"hop{'s' if len(hops[agent]) > 1 else ''} {spans(hops[agent])}"
            for agent in sorted(hops)
        ]
        return findings + self._trace.notes

    def equivocations(self) -> set[tuple[int, int]]:
        """Each hop and agent that sent different messages in it, where all should get the same."""
        sent: dict[tuple[int, int, int | None], set[Message]] = defaultdict(set)
        for each in self._trace.transits:
            is_readable = each.outcome not in (Outcome.WITHHELD, Outcome.UNREADABLE)
            is_broadcast = each.sender == each.leg.source and each.kind != "supplies"
            if is_broadcast and is_readable and each.values and each.outcome != Outcome.MISDATED:
                sent[each.hop, each.sender, each.leg.function].add(each.values)
        return {(hop, agent) for (hop, agent, _), messages in sent.items() if len(messages) > 1}

    def heading(self, transits: Sequence[Transit]) -> str:
        """Of the hop that these messages are in."""
        first = transits[0]
        what = _KINDS[first.kind]
        if first.kind == "own":
            what = self._own_values()
        if all(each.sender != each.leg.source for each in transits if each.values):
            what += ", relayed"
        return f"hop {first.hop}: {what}"

    def _own_values(self) -> str:
        if self._trace.round == 0:
            return "starting points"
        return "gradients" if self._trace.bundle.algorithm.lockstep else "estimates"

    # One message.

    def values(self, transit: Transit) -> str:
        if transit.outcome in (Outcome.WITHHELD, Outcome.UNREADABLE):
            return OUTCOMES[transit.outcome]
        return self._worded(transit, transit.values)

    def change(self, transit: Transit) -> str:
        """What the adversary did to it, beside the honest value."""
        if not (transit.changed and transit.honest):
            return ""
        honest = self._worded(transit, transit.honest)
        if transit.outcome in (Outcome.WITHHELD, Outcome.UNREADABLE):
            return f"in place of {honest}"
        if transit.values == transit.honest:
            return "" if transit.outcome is Outcome.MISDATED else "an extra frame"
        if len(transit.values) == 1:
            return f"changed from {self._contrasted(transit, 0)}"
        differing = [at for at, value in enumerate(transit.values) if value != transit.honest[at]]
        entries = [
            self._entry(transit.chains[at], self._contrasted(transit, at))
            for at in differing[:_EXCEPTIONS]
        ]
        return f"changed from {_few(entries, len(differing))}"

    def lies_in(self, transit: Transit) -> list[tuple[int, int]]:
        """The false vectors that it carries: whose each claims to be, and its number."""
        known = (pair for pair in self._false_values(transit) if pair[1] in self.lies[pair[0]])
        return list(dict.fromkeys((agent, self.lies[agent][value]) for agent, value in known))

    def vector(self, value: Value) -> str:
        return self._value(value, False)

    def agents(self, agents: Iterable[int]) -> str:
        return ", ".join(self.names[agent] for agent in sorted(set(agents)))

    def _false_values(self, transit: Transit) -> Iterator[tuple[int, Value]]:
        if transit.kind != "votes":
            for chain, value in zip(transit.chains, transit.values, strict=True):
                if chain and value and value != self._true.get((chain[0], transit.leg.function)):
                    yield chain[0], value

    def _contrasted(self, transit: Transit, at: int) -> str:
        """The honest value, with the size of the change if that is too small to show."""
        is_vote = transit.kind == "votes"
        honest = self._value(transit.honest[at], is_vote)
        if honest != self._value(transit.values[at], is_vote) or is_vote:
            return honest
        gap = np.abs(from_bytes(transit.values[at]) - from_bytes(transit.honest[at])).max()
        return f"{honest} by {gap:.2g}"

    def _worded(self, transit: Transit, values: Message) -> str:
        text = self._message(values, transit.chains, transit.kind)
        return text if transit.leg.function is None else f"h{transit.leg.function}: {text}"

    def _word_message(self, values: Message, chains: Sequence[Chain], kind: Kind) -> str:
        if not values:
            return "an empty frame"
        if not any(values):
            return "nothing"
        if kind in ("own", "supplies"):
            return ", ".join(self.vector(value) for value in values if value)
        is_vote = kind == "votes"
        pairs = list(zip(chains, values, strict=True))
        if is_vote:
            usual = Counter(values).most_common(1)[0][0]
            summary = f"all {self._value(usual, True)}"
            exceptions = [(chain, value) for chain, value in pairs if value != usual]
        else:
            if len(pairs) <= _LISTED_CHARACTERS // len("0: 0, "):
                listed = ", ".join(self._entry(chain, self.vector(value)) for chain, value in pairs)
                if len(listed) <= _LISTED_CHARACTERS:
                    return listed
            exceptions = [pair for pair in pairs if pair[1] != self._true.get((pair[0][0], None))]
            summary = counted(len(pairs) - len(exceptions), "true value")
        entries = [
            self._entry(chain, self._value(value, is_vote))
            for chain, value in exceptions[:_EXCEPTIONS]
        ]
        if not exceptions:
            return summary
        if len(exceptions) == len(pairs):
            return _few(entries, len(exceptions))
        return f"{summary}{' but' if is_vote else ', and'} {_few(entries, len(exceptions))}"

    def _entry(self, chain: Chain, value: str) -> str:
        whose = " via ".join(self.names[agent] for agent in chain)
        return f"{whose}: {value}" if chain else value


def letter(number: int) -> str:
    """a to z, and then aa, ab and so on."""
    rest, last = divmod(number, len(ascii_lowercase))
    return (letter(rest - 1) if rest else "") + ascii_lowercase[last]


def spans(numbers: Iterable[int]) -> str:
    """Such as 1–3, 7."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def times(moments: Iterable[float]) -> str:
    """In milliseconds: one moment, or the first and the last."""
    ordered = sorted(moments)
    first, last = (f"{ordered[at] * 1e3:,.1f}".removesuffix(".0") for at in (0, -1))
    return first if first == last else f"{first}–{last}"


def _few(entries: Sequence[str], total: int) -> str:
    more = [f"{total - len(entries):,} more"] if total > len(entries) else []
    return ", ".join([*entries, *more])


def _value(value: Value, is_vote: bool) -> str:
    if is_vote or not value:
        return {YES: "yes", NO: "no", NOTHING: "nothing"}.get(value, f"0x{value.hex()}")
    if isinstance(value, Digest):
        return f"#{value.hex()[:4]}"
    vector = from_bytes(value)
    if vector.size == 1:
        return f"{vector[0]:.6g}"
    shown = ", ".join(f"{each:.4g}" for each in vector[:_COORDINATES])
    if vector.size <= _COORDINATES:
        return f"[{shown}]"
    # The digest tells apart vectors that differ only further on.
    return f"[{shown}, …]#{digest(value).hex()[:4]}"
