"""PyTorch modules as models."""

import subprocess
import sys

import numpy as np
import pytest

import byzopt
from tests.fitting.tables import save, scenario, standardised, synthetic
from tests.scenarios import cli, write

MODULES = """
import torch
from torch import nn

class Plain(nn.Sequential):
    def __init__(self, features, outputs):
        super().__init__(nn.Linear(features, 6), nn.Tanh(), nn.Linear(6, outputs))

class Dropping(nn.Sequential):
    def __init__(self, features, outputs):
        super().__init__(nn.Linear(features, 6), nn.Dropout(0.3), nn.Linear(6, outputs))

class Line(nn.Linear):
    pass

class Single(nn.Linear):
    def forward(self, x):
        return super().forward(x.float())

class Pictures(nn.Sequential):
    def __init__(self, features, outputs):
        super().__init__(nn.Conv2d(1, 2, 3), nn.ReLU(), nn.Flatten(), nn.LazyLinear(outputs))

class Normed(nn.Sequential):
    def __init__(self, features, outputs):
        super().__init__(nn.BatchNorm1d(features), nn.Linear(features, outputs))

class Wide(nn.Linear):
    def __init__(self, features, outputs):
        super().__init__(features, outputs + 1)

class Other:
    pass
"""


@pytest.fixture
def study(tmp_path):
    """A scenario, given a module's name and the keys that differ."""
    (tmp_path / "net.py").write_text(MODULES)

    def build(name, keys=(), loss="softmax", data=None, **problem):
        data = data or save(tmp_path / "t.csv", *synthetic(loss))
        keys = {"rounds": 10, "step": {"size": 0.2}} | dict(keys)
        return scenario(data, keys, model=f"{tmp_path}/net.py:{name}", loss=loss, **problem)

    return build


def weights(folder):
    import torch

    return torch.load(folder / "model.pt", weights_only=True)


@pytest.mark.torch
def test_a_run_with_a_byzantine_agent_matches_torch_sgd(study, tmp_path):
    import torch

    byzopt.run(
        study("Plain", {"rounds": 1, "step": {"size": 1e-30}}), "sim", out=tmp_path / "first"
    )
    keys = {"step": {"size": 0.2, "momentum": 0.5}}
    result = byzopt.run(study("Plain", keys), "sim", out=tmp_path / "last")
    assert (result.verdict, result.accused, result.audited) == ("finished", ["0"], False)
    assert (result.estimates, result.answer, result.coordinates) == ({}, [], [])

    net = torch.nn.Sequential(torch.nn.Linear(4, 6), torch.nn.Tanh(), torch.nn.Linear(6, 4))
    net.load_state_dict(weights(tmp_path / "first"))
    x, y = synthetic("softmax")
    rows = torch.tensor(standardised(x)).float()
    optimiser = torch.optim.SGD(net.parameters(), 0.2, 0.5)
    for _ in range(10):
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(net(rows), torch.tensor(y)).backward()
        optimiser.step()
    torch.testing.assert_close(weights(tmp_path / "last"), net.state_dict())
    expected = net(rows).softmax(1).detach().numpy()
    assert result.predict(x, probabilities=True) == pytest.approx(expected, abs=1e-5)


@pytest.mark.torch
def test_a_linear_module_finds_the_ridge_fit_without_a_step_size(study):
    x, y = synthetic("squared")
    z = standardised(x)
    expected = z @ np.linalg.solve(z.T @ z / 90 + 0.3 * np.eye(4), z.T @ y / 90) + y.mean()
    result = byzopt.run(study("Line", {"step": {}, "rounds": 30}, "squared", l2=0.3), "sim")
    assert result.decided.method == "lbfgs"
    assert result.predict(x) == pytest.approx(expected, abs=1e-5)


@pytest.mark.torch
def test_initial_weights_and_dropout_derive_from_the_seed_alone(study):
    import torch

    def final_digest(seed, global_seed):
        state = torch.manual_seed(global_seed).get_state()
        result = byzopt.run(study("Dropping", {"seed": seed}, batch=8, test=0.2), "sim")
        assert result.accused == ["0"] and torch.equal(state, torch.get_rng_state())
        return result.history[-1]["digest"]

    assert final_digest(1, 5) == final_digest(1, 6) != final_digest(2, 5)


@pytest.mark.torch
def test_a_module_that_computes_in_float32_causes_no_accusation(study):
    result = byzopt.run(study("Single", {"adversary": []}), "sim")
    assert (result.verdict, result.accused) == ("finished", [])
    assert any("float64" in note for note in result.notes)


@pytest.mark.torch
def test_images_keep_their_shape(study):
    rng = np.random.default_rng(0)
    pictures = rng.integers(0, 100, (120, 1, 5, 5), dtype=np.uint8)
    bright = np.arange(120) % 2
    pictures[bright == 1, :, :2] += 150
    labels = np.array(["dark", "bright"])[bright]
    keys = {"rounds": 25, "step": {"size": 0.5}}
    result = byzopt.run(study("Pictures", keys, "logistic", (pictures, labels), test=0.25), "sim")
    assert result.score["accuracy"] == 1
    assert result.predict(pictures[:4]).tolist() == labels[:4].tolist()


@pytest.mark.torch
@pytest.mark.parametrize(
    ("name", "keys", "phrase"),
    [
        ("Normed", {}, r"running statistics \(0.running_mean\).*GroupNorm"),
        ("Wide", {}, r"returned shape \(2, 5\), not shape \(2, 4\)"),
        ("Other", {}, "not a torch.nn.Module"),
        ("Plane", {}, "Did you mean 'Plain'"),
        ("Plain", {"audit": True}, "audit: no optimum"),
        ("Plain", {"start": 1.0}, "start: .* seed"),
        ("Dropping", {"step": {}}, "step.size"),
    ],
)
def test_a_module_that_agents_could_not_share_is_rejected(study, name, keys, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        byzopt.check(study(name, keys))


@pytest.mark.torch
def test_processes_match_the_simulator_exactly_and_the_run_folder_predicts(study, tmp_path):
    keys = {"f": 0, "adversary": [], "graph": {"kind": "complete", "n": 2}}
    file = write(study("Dropping", keys, parts=2, batch=8), tmp_path / "s.toml")
    out = tmp_path / "out"
    expected = byzopt.run(file, "sim").predict(tmp_path / "t.csv")
    assert cli("run", file, "--out", out).returncode == 0
    assert byzopt.replay(out).same
    assert cli("predict", out, tmp_path / "t.csv").stdout.split()[1:] == list(map(str, expected))


def test_without_torch_a_model_is_rejected_with_the_install_command(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(byzopt.ScenarioError, match=r"pip install 'byzopt\[torch\]'"):
        byzopt.check(study("Plain"))


@pytest.mark.slow
def test_a_linear_fit_imports_neither_torch_nor_a_dataframe_library(tmp_path):
    table = save(tmp_path / "t.csv", *synthetic("squared"))
    file = write(scenario(table, {"rounds": 2}, test=0.2), tmp_path / "s.toml")
    script = (
        "import byzopt, sys; byzopt.run(sys.argv[1], 'sim').predict(sys.argv[2]);"
        "print(*{'torch', 'pandas', 'polars', 'sklearn'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script, file, table]) == b"\n"
