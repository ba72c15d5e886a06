"""A claim about timing needs `f+1` witnesses. Here n = 7 and f = 2, and the runs are `blind`."""

import re
from pathlib import Path

import pytest

import byzopt
from byzopt_proto.wire_pb2 import Notice
from tests.scenarios import coded, simulate, trimmed

F = 2
SEVEN = {"f": F, "graph": {"kind": "complete", "n": 7}, "blind": True}
DEADLINE_MS = 1000
RETRIED_ROUND = 2
LATE_AGENTS = ("1", "2")


def called_slow(result):
    matches = (re.search(r"had to wait for agent (\w+)", note) for note in result.notes)
    return [match[1] for match in matches if match]


class CallsSlow(byzopt.Adversary):
    """Reports that agent 3 was slow."""

    def report(self, honest, context):
        notice = Notice.FromString(honest)
        if notice.HasField("report"):
            notice.report.slow[:] = [3]
        return notice.SerializeToString()


class SlowToSome(byzopt.Adversary):
    """Holds its frames to the first few agents back for half a deadline, so none is missed."""

    def __init__(self, witnesses: int):
        self.witnesses = witnesses

    def delay(self, to, context):
        return DEADLINE_MS / 2 if int(to) < self.witnesses else 0.0


def with_delay(make, adversaries, recover):
    """In a round that takes no time, nobody is called slow whatever the reports say."""
    network = {"delay_ms": 50, "deadline_ms": DEADLINE_MS}
    result = simulate(
        make(rounds=6, network=network, adversary=adversaries, recover=recover, **SEVEN)
    )
    assert (result.rounds, result.repeated, result.late_frames) == (6, 0, 0)
    return result


@pytest.mark.parametrize("recover", [True, False])
@pytest.mark.parametrize("make", [coded, trimmed])
def test_f_byzantine_agents_cannot_have_an_honest_one_called_slow(make, recover):
    accusers = [{"agent": agent, "kind": CallsSlow} for agent in (5, 6)]
    assert called_slow(with_delay(make, accusers, recover)) == []


@pytest.mark.parametrize("recover", [True, False])
@pytest.mark.parametrize("make", [coded, trimmed])
@pytest.mark.parametrize(("witnesses", "slow"), [(F, []), (F + 1, ["6"])])
def test_an_agent_is_called_slow_once_f_plus_one_waited_for_it(witnesses, slow, make, recover):
    adversary = {"agent": 6, "kind": SlowToSome, "witnesses": witnesses}
    assert called_slow(with_delay(make, [adversary], recover)) == slow


class ForcesRetry(byzopt.Adversary):
    """Helps one attempt to fail without making anyone wait, and logs the `Δ` of every attempt."""

    def __init__(self, claims_timeout: bool, log: str):
        self.claims_timeout = claims_timeout
        self.log = Path(log)
        self.done = False  # not in `context.state`, which a retry rolls back

    def frame(self, honest, to, context):
        if to == "0":
            with self.log.open("a") as log:
                print(context.deadline_ms, file=log)
        if self._attacks(context) and to in LATE_AGENTS:
            return [b"\xff"]  # an unreadable frame is missed at once
        return [honest]

    def report(self, honest, context):
        if not self._attacks(context):
            return honest
        self.done = True
        notice = Notice.FromString(honest)
        notice.report.unused.update(dict.fromkeys(range(F + 1), 1))
        notice.report.waited_out = self.claims_timeout
        return notice.SerializeToString()

    def _attacks(self, context):
        return context.round == RETRIED_ROUND and not self.done


@pytest.mark.parametrize(("timeouts", "factor"), [(F, 1), (F + 1, 2)])
def test_the_deadline_doubles_once_f_plus_one_agents_waited_it_out(timeouts, factor, tmp_path):
    """Agents 1 and 2 wait out the deadline for each other, and agent 5 may claim to have as well.

    Both also miss the frames of 5 and 6, who claim three misses themselves. That leaves three
    agents that missed at most `f` senders, where a commit needs five, so the round is retried.
    """
    claims = {5: timeouts > len(LATE_AGENTS), 6: False}
    adversaries = [
        {
            "agent": agent,
            "kind": ForcesRetry,
            "claims_timeout": claim,
            "log": str(tmp_path / f"{agent}.log"),
        }
        for agent, claim in claims.items()
    ]
    scenario = trimmed(
        rounds=3,
        recover=True,
        network={"deadline_ms": DEADLINE_MS, "patience_s": 60},
        fault=[{"kind": "late", "round": RETRIED_ROUND, "rounds": 1, "among": list(LATE_AGENTS)}],
        adversary=adversaries,
        **SEVEN,
    )
    result = simulate(scenario)
    assert (result.rounds, result.repeated) == (3, 1)
    deadlines = [float(line) for line in (tmp_path / "6.log").read_text().split()]
    # Round 1 and the failed attempt, then the retry and round 3.
    assert deadlines == [DEADLINE_MS] * 2 + [factor * DEADLINE_MS] * 2
