from concurrent.futures import ThreadPoolExecutor

import pytest

import byzopt
from byzopt_algorithms.broadcast import digests
from byzopt_model.vectors import LONG
from tests.scenarios import coded, simulate

GRAPHS = {
    "complete": {"kind": "complete", "n": 7},
    "ring": {"kind": "circulant", "n": 7, "offsets": [1, 2, 3, 6]},
}
SEVEN = {"functions": [{"kind": "quadratic", "center": center} for center in range(7)]}


def averaging(**keys):
    """One step of 1/7 by the mean of what was agreed, so the answer shows every agreed vector."""
    defaults = {
        "algorithm": "robust",
        "aggregator": {"kind": "mean"},
        "problem": SEVEN,
        "start": 0.0,
    }
    step = {"step": {"size": 1 / 7}, "rounds": 1, "digests": True, "graph": GRAPHS["complete"]}
    return coded(**defaults | step | keys)


def shun(agent, value=None):
    adversary = {"agent": agent, "kind": "shun", "victims": [1]}
    if value:
        adversary["value"] = value
    return adversary


@pytest.mark.parametrize("other", [None, 5.0], ids=["withheld", "another vector"])
@pytest.mark.parametrize("agreement", ["eig", "king"])
@pytest.mark.parametrize("graph", GRAPHS)
def test_an_agent_that_lacks_the_agreed_vector_is_supplied(graph, agreement, other):
    adversary = shun(6, other)
    result = simulate(averaging(graph=GRAPHS[graph], agreement=agreement, adversary=[adversary]))
    assert (result.violation, result.repeated, result.recovered) == (None, 0, [])
    assert result.estimates == dict.fromkeys("012345", pytest.approx([3]))


def test_a_supplied_vector_with_the_wrong_digest_is_rejected():
    adversaries = [shun(6), shun(0, 9.0)]
    result = simulate(averaging(f=2, adversary=adversaries))
    assert (result.violation, result.repeated, result.recovered) == (None, 0, [])
    assert result.estimates == dict.fromkeys("12345", pytest.approx([3]))


@pytest.mark.parametrize("other", [None, 5.0], ids=["withheld", "another vector"])
@pytest.mark.parametrize("byzantine", [[0], [0, 2]], ids=["f=1", "f=2"])
def test_under_king_an_honest_holder_supplies_when_the_first_f_are_byzantine(byzantine, other):
    """Under `king` a source echoes its own vector, so it is one of that vector's holders."""
    adversaries = [shun(agent, other) for agent in byzantine]
    result = simulate(averaging(agreement="king", f=len(byzantine), adversary=adversaries))
    honest = [str(agent) for agent in range(7) if agent not in byzantine]
    assert (result.violation, result.repeated, result.recovered) == (None, 0, [])
    assert result.estimates == dict.fromkeys(honest, pytest.approx([3]))


@pytest.mark.parametrize("scenario", [coded, averaging])
def test_each_long_vector_crosses_each_edge_once(scenario):
    keys = {"f": 2, "graph": GRAPHS["complete"], "rounds": 2, "dimension": LONG, "digests": "auto"}
    result = simulate(scenario(**keys))
    assert 1 < result.bytes / (2 * 7 * 6 * 8 * LONG) < 1.02


class ClaimsToLackAll(byzopt.Adversary):
    def relay(self, honest, to, context):
        return None


def test_an_agent_that_claims_to_lack_every_vector_is_sent_none():
    keys = {"dimension": LONG, "rounds": 2}
    attacked = simulate(averaging(adversary=[{"agent": 6, "kind": ClaimsToLackAll}], **keys))
    assert attacked.bytes <= simulate(averaging(**keys)).bytes


@pytest.mark.parametrize("graph", GRAPHS)
def test_without_an_adversary_nobody_waits_for_the_last_exchange(graph):
    keys = {"graph": GRAPHS[graph], "network": {"delay_ms": 50}, "rounds": 3}
    seconds = [simulate(averaging(digests=each, **keys)).seconds for each in (False, True)]
    assert seconds[1] == pytest.approx(seconds[0])


def search(scenario, trials):
    with ThreadPoolExecutor(1) as in_process:  # so that it sees a planted bug
        return byzopt.attack(scenario, trials=trials, executor=in_process)


@pytest.mark.slow
def test_the_search_finds_that_nobody_is_supplied(monkeypatch):
    monkeypatch.setattr(digests, "_suppliers", lambda *each: [])
    outcome = search(averaging(f=2, rounds=3), 200)
    assert outcome.found
    monkeypatch.undo()
    assert simulate(outcome.scenario).violation is None
