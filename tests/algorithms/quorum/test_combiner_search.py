"""The attack search finds a combiners' total that is accepted from too few paths."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import byzopt
from byzopt_algorithms.protocol import TOTAL
from byzopt_algorithms.quorum.combiners import CombinedCopies
from tests.algorithms.quorum.test_combiners import LONG, combined, complete
from tests.scenarios import simulate

pytestmark = pytest.mark.slow

SCENARIOS = {
    "vectors": combined(rounds=4, graph=complete(7)),
    "digests": combined(rounds=4, graph=complete(7), **LONG),
}


def search(scenario, trials, seed=0):
    with ThreadPoolExecutor(1) as in_process:  # so that it sees a planted bug
        return byzopt.attack(scenario, trials=trials, seed=seed, executor=in_process)


def plant(monkeypatch):
    """Gradients still need `f+1` paths, and the total only `f`."""
    correct = CombinedCopies.__init__

    def too_trusting(self, me, f, *settings):
        correct(self, me, f, *settings)
        if TOTAL in self._needed:
            self._needed[TOTAL] = f

    monkeypatch.setattr(CombinedCopies, "__init__", too_trusting)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_search_finds_nothing(name):
    outcome = search(SCENARIOS[name], trials=80)
    assert (outcome.found, outcome.void) == (False, 0)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_search_finds_a_total_that_is_accepted_from_f_paths(name, monkeypatch):
    plant(monkeypatch)
    outcome = search(SCENARIOS[name], trials=300)
    assert outcome.found and simulate(outcome.scenario).verdict in ("violated", "failed")
    assert {each["agent"] for each in outcome.adversaries} <= {"0", "1", "2"}
    monkeypatch.undo()
    assert simulate(outcome.scenario).verdict not in ("violated", "failed")
