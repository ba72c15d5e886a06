"""A finished run can be extended. Under `coded()` the error is 8 · 0.7^t."""

import pytest

import byzopt
from byzopt_model.errors import RunError
from tests.fitting.tables import save, scenario, synthetic
from tests.scenarios import coded


def digests(result):
    return [row["digest"] for row in result.history]


@pytest.mark.slow
@pytest.mark.parametrize("checkpoint", [True, False])
def test_more_rounds_give_the_bits_of_a_longer_run(tmp_path, checkpoint):
    adversary = [{"agent": 1, "kind": "noise"}]
    assert (
        byzopt.run(coded(rounds=9, adversary=adversary), "sim", out=tmp_path).verdict == "unsolved"
    )
    if not checkpoint:
        (tmp_path / "checkpoint.msgpack").unlink()
    longer = coded(rounds=50, adversary=adversary)
    result = byzopt.run(longer, "sim", out=tmp_path, resume=True)
    assert (result.solved_at, result.resumed_from) == (45, 9 if checkpoint else None)
    assert digests(result) == digests(byzopt.run(longer, "sim"))
    assert byzopt.replay(tmp_path).same


def test_only_the_rounds_may_change_and_only_upward(tmp_path):
    byzopt.run(coded(rounds=4), "sim", out=tmp_path)
    before = (tmp_path / "result.json").read_bytes()
    for other, phrase in ((coded(rounds=3), "4 or more"), (coded(rounds=9, seed=1), "another")):
        with pytest.raises(byzopt.ScenarioError, match=phrase):
            byzopt.run(other, "sim", out=tmp_path, resume=True)
    assert (tmp_path / "result.json").read_bytes() == before


def test_a_file_that_the_run_never_read_is_not_said_to_have_changed(tmp_path):
    first, other = (
        scenario(save(tmp_path / f"{seed}.csv", *synthetic("squared", seed=seed)), {"rounds": 2})
        for seed in (0, 1)
    )
    byzopt.run(first, "sim", out=tmp_path / "out")
    with pytest.raises(byzopt.ScenarioError, match="another scenario"):
        byzopt.run(other, "sim", out=tmp_path / "out", resume=True)


def test_a_run_that_stopped_early_is_not_extended(tmp_path):
    byzopt.run(coded(rounds=45, stop_early=True), "sim", out=tmp_path)
    assert byzopt.run(coded(stop_early=True), "sim", out=tmp_path, resume=True).rounds == 45


def test_a_runtime_that_cannot_start_leaves_the_finished_result(tmp_path, monkeypatch):
    def refuse(launch):
        raise RunError("no engine")

    byzopt.run(coded(rounds=4), "sim", out=tmp_path)
    before = (tmp_path / "result.json").read_bytes()
    monkeypatch.setattr("byzopt_deploy.sim.runtime.run", refuse)
    with pytest.raises(RunError, match="no engine"):
        byzopt.run(coded(rounds=9), "sim", out=tmp_path, resume=True)
    assert (tmp_path / "result.json").read_bytes() == before
