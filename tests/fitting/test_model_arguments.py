"""A PyTorch module with constructor arguments, and under a user's loss."""

import shutil

import numpy as np
import pytest

import byzopt
from tests.fitting.own_losses import Square
from tests.fitting.tables import save, scenario, standardised, synthetic

pytestmark = pytest.mark.torch

MODULES = """
from torch import nn

class Net(nn.Sequential):
    def __init__(self, inputs, classes, hidden: int, more=()):
        more = more or []
        more.insert(0, hidden)  # A constructor may change a list that it is given.
        sizes = [inputs, *more, classes]
        super().__init__(*map(nn.Linear, sizes, sizes[1:]))

class Line(nn.Linear):
    pass

class Fixed(nn.Sequential):
    def __init__(self):
        super().__init__(nn.Linear(4, 5), nn.Linear(5, 1))

class Settings(nn.Sequential):
    def __init__(self, width=5, bias=True):
        super().__init__(nn.Linear(4, width, bias), nn.Linear(width, 1))

class Keywords(nn.Sequential):
    def __init__(self, *, outputs, hidden, features):
        super().__init__(nn.Linear(features, hidden), nn.Linear(hidden, outputs))

class Loose(Keywords):
    def __init__(self, **settings):
        super().__init__(**settings)

class Tutorial(nn.Sequential):
    def __init__(self, input_dim, hidden_dim, output_dim):
        super().__init__(nn.Linear(input_dim, hidden_dim), nn.Linear(hidden_dim, output_dim))

class Defaults(nn.Sequential):
    def __init__(self, input_size=784, hidden_size=5, num_classes=10):
        super().__init__(nn.Linear(input_size, hidden_size), nn.Linear(hidden_size, num_classes))

class Terse(nn.Sequential):
    def __init__(self, d=784, k=10):
        super().__init__(nn.Linear(d, 5), nn.Linear(5, k))

class Narrow(nn.Sequential):
    def __init__(self, features, hidden):
        super().__init__(nn.Linear(features, hidden), nn.Linear(hidden, 1))

def build(features, outputs, hidden: int):
    return nn.Sequential(nn.Linear(features, hidden), nn.Linear(hidden, outputs))
"""


@pytest.fixture
def study(tmp_path):
    """A scenario, given a module's name and its arguments."""
    folder = tmp_path / "study"
    folder.mkdir()
    (folder / "net.py").write_text(MODULES)
    table = save(folder / "t.csv", *synthetic("squared"))

    def build(name, arguments, keys=(), **problem):
        model = {"kind": f"{folder}/net.py:{name}"} | arguments
        keys = {"rounds": 3, "step": {"size": 0.05}} | dict(keys)
        return scenario(table, keys, model=model, **problem)

    return build


def test_arguments_shape_the_module_in_run_replay_resume_and_predict(study, tmp_path):
    import torch

    byzopt.run(study("Net", {"hidden": 7, "more": [2]}), "sim", out=tmp_path / "out")
    shutil.rmtree(tmp_path / "study")
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    assert byzopt.replay(moved).same
    longer = byzopt.load(moved / "scenario.toml", {"rounds": 5})
    result = byzopt.run(longer, "sim", out=moved, resume=True)
    assert result.rounds == 5

    net = torch.nn.Sequential(*map(torch.nn.Linear, [4, 7, 2], [7, 2, 1]))
    net.load_state_dict(torch.load(moved / "model.pt", weights_only=True))
    x, _ = synthetic("squared")
    expected = net(torch.tensor(standardised(x)).float()).detach().numpy().ravel()
    assert result.predict(x) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ({}, r"problem\.model: Net needs 'hidden'"),
        ({"hiden": 3}, r"problem\.model\.hiden: .*Did you mean 'hidden'"),
        ({"hidden": 2.5}, r"problem\.model\.hidden: 2\.5 is invalid"),
        ({"hidden": 3, "inputs": 5}, r"built as Net\(classes=1, hidden=3, inputs=5\)"),
        ({"hidden": -1}, r"model Net raised RuntimeError .* net\.py line 9"),
    ],
)
def test_wrong_arguments_are_refused(study, arguments, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        byzopt.check(study("Net", arguments))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Fixed", {}),
        ("Settings", {}),
        ("Keywords", {"hidden": 5}),
        ("Loose", {"hidden": 5}),
        ("Tutorial", {"hidden_dim": 5}),
        ("Defaults", {}),
        ("Terse", {}),
        ("Narrow", {"hidden": 5}),
        ("build", {"hidden": 5}),
    ],
)
def test_a_constructor_gets_the_sizes_that_it_asks_for(study, tmp_path, name, arguments):
    import torch

    result = byzopt.run(study(name, arguments), "sim", out=tmp_path / "out")
    net = torch.nn.Sequential(torch.nn.Linear(4, 5), torch.nn.Linear(5, 1))
    net.load_state_dict(torch.load(tmp_path / "out/model.pt", weights_only=True))
    x, _ = synthetic("squared")
    expected = net(torch.tensor(standardised(x)).float()).detach().numpy().ravel()
    assert result.predict(x) == pytest.approx(expected, abs=1e-5)
    assert not any("position" in note for note in result.notes)


def test_a_size_that_may_have_gone_to_the_wrong_parameter_is_named(study):
    notes = byzopt.check(study("Narrow", {})).notes
    assert any("'hidden' was given the number of outputs, 1" in note for note in notes)
    with pytest.raises(byzopt.ScenarioError, match="Tutorial needs 'hidden_dim'"):
        byzopt.check(study("Tutorial", {}))


def test_a_factory_reaches_other_processes(study, tmp_path):
    keys = {"f": 0, "adversary": [], "graph": {"kind": "complete", "n": 2}}
    byzopt.run(study("build", {"hidden": 3}, keys, parts=2), "process", out=tmp_path / "out")
    shutil.rmtree(tmp_path / "study")
    assert byzopt.replay(tmp_path / "out").same


def test_an_instance_is_refused_with_what_to_give_instead():
    import torch

    with pytest.raises(byzopt.ScenarioError, match="builds its own: give the class"):
        scenario("t.csv", model=torch.nn.Linear(4, 1))


def test_a_module_is_trained_under_a_users_loss(study):
    x, y = synthetic("squared")
    z = standardised(x)
    keys = {"step": {}, "rounds": 30}
    result = byzopt.run(study("Line", {"bias": False}, keys, loss=Square), "sim")
    assert result.predict(x) == pytest.approx(z @ np.linalg.lstsq(z, y)[0], abs=1e-5)
