"""An agent's own average of its gradients, also when rounds are computed again."""

import numpy as np
import pytest

from byzopt_algorithms.robust.protocol import Momentum


def averages(momentum, *rounds):
    """The gradient of round t is 8t."""
    return [momentum.average(round, np.array([8.0 * round]))[0] for round in rounds]


def test_a_round_that_is_computed_again_is_counted_once():
    assert averages(Momentum(0.5), 1, 2, 3, 4, 3, 3, 4) == [4, 10, 17, 24.5, 17, 17, 24.5]


def test_an_agent_that_missed_rounds_continues_from_its_last_average():
    assert averages(Momentum(0.5), 1, 9) == [4, 38]


def test_only_a_few_rounds_are_kept_and_a_checkpoint_holds_them():
    momentum = Momentum(0.5)
    resumed = Momentum(0.5)
    averages(momentum, *range(1, 101))
    resumed.restore(momentum.save())
    assert averages(resumed, 101) == pytest.approx([800])  # it lags by one round
    assert len(momentum.save()) < 100
