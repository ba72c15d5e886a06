"""How the text and the diagram of a trace word its values and messages."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from byzopt.studies.traces.trace import Trace
from byzopt.studies.traces.transits import Digest, Kind, Outcome, Transit
from byzopt_algorithms.broadcast.chains import Chain
from byzopt_algorithms.protocol import NO, NOTHING, TOTAL, YES, Message, Value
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
CONTENTLESS = (Outcome.WITHHELD, Outcome.UNREADABLE)

_KINDS: dict[Kind, str] = {
    "own": "own values",
    "echoes": "echoes",
    "digests": "echoes, as digests",
    "votes": "votes",
    "supplies": "vectors for agents that lack them",
}

_COORDINATES = 3
_LISTED_VALUES = 4
"""A wider message is summed up, with only its exceptions listed."""
_EXCEPTIONS = 3


class Lie(NamedTuple):
    """A vector that was passed off as an agent's own."""

    number: int
    """In order of appearance in the round."""
    agent: int
    letter: str
    """Tells apart those of one agent."""
    value: Value


class Wording:
    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self.names = trace.bundle.agents
        self._true: dict[tuple[int, int | None], set[Value]] = defaultdict(set)
        """What each agent would send as its own if it were honest, by agent and function."""
        self._lies: dict[tuple[int, Value], Lie] = {}
        for each in trace.transits:
            if each.kind == "own" and each.sender == each.leg.source and each.honest:
                self._true[each.sender, each.leg.function].update(each.honest)
        counts = Counter[int]()
        for each in (each for each in trace.transits if each.changed):
            for agent, value in self._false_values(each):
                if (agent, value) not in self._lies:
                    lie = Lie(len(self._lies), agent, letter(counts[agent]), value)
                    self._lies[agent, value] = lie
                    counts[agent] += 1
        self.vector = cache(_vector)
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
            is_valid = each.outcome not in (*CONTENTLESS, Outcome.MISDATED)
            is_broadcast = each.sender == each.leg.source and each.kind != "supplies"
            if is_broadcast and is_valid and each.values:
                sent[each.hop, each.sender, each.leg.function].add(each.values)
        return {(hop, agent) for (hop, agent, _), messages in sent.items() if len(messages) > 1}

    def heading(self, transits: Sequence[Transit]) -> str:
        """Of the hop that these messages are in."""
        first = transits[0]
        what = _KINDS[first.kind]
        if first.kind == "own":
            what = "totals" if first.leg.function == TOTAL else self._own_values()
        if all(each.sender != each.leg.source for each in transits if each.values):
            what += ", relayed"
        return f"hop {first.hop}: {what}"

    def _own_values(self) -> str:
        if self._trace.round == 0:
            return "starting points"
        algorithm = self._trace.bundle.algorithm
        if algorithm.custom:
            return _KINDS["own"]
        return "gradients" if algorithm.lockstep else "estimates"

    # One message.

    def values(self, transit: Transit) -> str:
        if transit.outcome in CONTENTLESS:
            return OUTCOMES[transit.outcome]
        text = self._worded(transit, transit.values)
        return f"{text}, as a digest" if transit.is_digest else text

    def change(self, transit: Transit) -> str:
        """What the adversary did to it, beside the honest value."""
        if not (transit.changed and transit.honest):
            return ""
        honest = self._worded(transit, transit.honest)
        if transit.outcome in CONTENTLESS:
            return f"in place of {honest}"
        if transit.values == transit.honest:
            return "" if transit.outcome is Outcome.MISDATED else "an extra frame"
        if len(transit.values) == 1:
            return f"changed from {self._contrasted(transit, 0)}"
        differing = [at for at, value in enumerate(transit.values) if value != transit.honest[at]]
        entries = [
            self._entry(transit.chains[at], self._contrasted(transit, at)) for at in differing
        ]
        return f"changed from {_few(entries)}"

    def lies_in(self, transit: Transit) -> set[Lie]:
        return {self._lies[each] for each in self._false_values(transit) if each in self._lies}

    def routes(self, transits: Iterable[Transit]) -> str:
        routes = sorted({each.route for each in transits})
        return ", ".join("›".join(self.names[agent] for agent in route) for route in routes)

    def agents(self, agents: Iterable[int]) -> str:
        return ", ".join(self.names[agent] for agent in sorted(set(agents)))

    def _false_values(self, transit: Transit) -> Iterator[tuple[int, Value]]:
        if transit.kind != "votes":
            for chain, value in zip(transit.chains, transit.values, strict=True):
                if chain and value and value not in self._true[chain[0], transit.leg.function]:
                    yield chain[0], value

    def _contrasted(self, transit: Transit, at: int) -> str:
        """The honest value, with the size of the change if that is too small to show."""
        if transit.kind == "votes":
            return _vote(transit.honest[at])
        honest = self.vector(transit.honest[at])
        if honest != self.vector(transit.values[at]):
            return honest
        with np.errstate(all="ignore"):
            gap = np.abs(from_bytes(transit.values[at]) - from_bytes(transit.honest[at])).max()
        return f"{honest} by {gap:.2g}"

    def _worded(self, transit: Transit, values: Message) -> str:
        text = self._message(values, transit.chains, transit.kind)
        if (function := transit.leg.function) is None:
            return text
        return f"total: {text}" if function == TOTAL else f"h{function}: {text}"

    def _word_message(self, values: Message, chains: Sequence[Chain], kind: Kind) -> str:
        if not values:
            return "an empty frame"
        if not any(values):
            return "nothing"
        if kind in ("own", "supplies"):
            return ", ".join(self.vector(value) for value in values if value)
        pairs = list(zip(chains, values, strict=True))
        return self._votes(pairs) if kind == "votes" else self._echoes(pairs)

    def _votes(self, votes: Sequence[tuple[Chain, Value]]) -> str:
        usual, _ = Counter(vote for _, vote in votes).most_common(1)[0]
        others = [self._entry(chain, _vote(vote)) for chain, vote in votes if vote != usual]
        return f"all {_vote(usual)} but {_few(others)}" if others else f"all {_vote(usual)}"

    def _echoes(self, echoes: Sequence[tuple[Chain, Value]]) -> str:
        if len(echoes) <= _LISTED_VALUES:
            return ", ".join(self._entry(chain, self.vector(value)) for chain, value in echoes)
        others = [
            self._entry(chain, self.vector(value))
            for chain, value in echoes
            if not chain or value not in self._true[chain[0], None]
        ]
        true = counted(len(echoes) - len(others), "true value")
        if len(others) == len(echoes):
            return _few(others)
        return f"{true}, and {_few(others)}" if others else true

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


def _few(entries: Sequence[str]) -> str:
    more = [f"{len(entries) - _EXCEPTIONS:,} more"] if len(entries) > _EXCEPTIONS else []
    return ", ".join([*entries[:_EXCEPTIONS], *more])


def _vote(value: Value) -> str:
    return {YES: "yes", NO: "no", NOTHING: "nothing"}.get(value, f"0x{value.hex()}")


def _vector(value: Value) -> str:
    if not value:
        return "nothing"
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
