"""Ordinary modules train as in plain PyTorch, and mistaken ones are told the real cause."""

import re
from pathlib import Path

import numpy as np
import pytest

import byzopt
from tests.fitting.tables import save, scenario, standardised, synthetic

pytestmark = [pytest.mark.torch, pytest.mark.filterwarnings("error:.*model .*:UserWarning")]

FILE = Path(__file__).with_name("modules.py")
X, CLASSES = synthetic("softmax")
IDS = np.random.default_rng(4).integers(0, 9, X.shape)
MIXED = np.column_stack([IDS[:, 0], standardised(X)[:, 1:]])
ROBUST = {"algorithm": "robust", "adversary": [], "aggregator": {"kind": "mean"}}
TWO = {"f": 0, "adversary": [], "graph": {"kind": "complete", "n": 2}}


def study(name, x=X, y=CLASSES, keys=(), arguments=(), **problem):
    keys = {"rounds": 4, "step": {"size": 0.2}} | dict(keys)
    model = {"kind": f"{FILE}:{name}"} | dict(arguments)
    return scenario((x, y), keys, **{"model": model, "loss": "softmax"} | problem)


def notes_of(scenario):
    return "\n".join(byzopt.check(scenario).notes)


def weights(folder):
    import torch

    return torch.load(folder / "model.pt", weights_only=True)


@pytest.mark.parametrize(
    ("name", "x", "arguments", "keys"),
    [
        ("Embedded", IDS, {}, {}),
        ("Embedded", IDS, {"sparse": True}, ROBUST),
        ("Cast", IDS, {}, {"algorithm": "quorum"}),
        ("Indexed", IDS, {}, {}),
        ("Years", IDS + 2000, {}, {}),
        ("Mixed", MIXED, {}, {}),
        ("Bag", IDS, {}, {}),
        ("Tied", IDS, {}, {}),
        ("Frozen", X, {}, {}),
        ("Frozen", X, {}, ROBUST),
        ("FrozenByTrain", X, {}, {"algorithm": "quorum"}),
        ("Recurrent", X, {}, {}),
        ("Spectral", X, {}, {"algorithm": "quorum"}),
        ("Spectral", X, {"old": True}, {}),
        ("WeightNormed", X, {}, {}),
        ("SingleInTraining", X, {}, {}),
        ("Projected", X, {"seeded": True}, {}),
    ],
)
def test_training_and_prediction_match_plain_pytorch(tmp_path, name, x, arguments, keys):
    import torch

    from tests.fitting import modules

    problem = {"standardise": x is X, "parts": 5 if keys is ROBUST else 3}
    still = keys | {"rounds": 1, "step": {"size": 1e-30}}
    byzopt.run(study(name, x, CLASSES, still, arguments, **problem), "sim", out=tmp_path / "first")
    result = byzopt.run(
        study(name, x, CLASSES, keys, arguments, **problem), "sim", out=tmp_path / "b"
    )
    assert result.verdict == "finished" and set(result.accused) <= {"0"}

    converged = {"iterations": 300} if name == "Spectral" else {}
    net = getattr(modules, name)(4, 4, **arguments, **converged)
    net.load_state_dict(weights(tmp_path / "first"))
    if name == "FrozenByTrain":
        net.train()
    rows = torch.tensor(standardised(x) if x is X else x)
    rows = rows.float() if rows.is_floating_point() else rows
    optimiser = torch.optim.SGD(net.parameters(), 0.2)
    for _ in range(4):
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(net(rows), torch.tensor(CLASSES)).backward()
        optimiser.step()
    expected = net(rows).softmax(1).detach().numpy()
    assert result.predict(x, probabilities=True) == pytest.approx(expected, abs=1e-5)
    assert result.predict(x[7:8], probabilities=True) == pytest.approx(expected[7:8], abs=1e-5)
    stored = weights(tmp_path / "b")
    for key, value in net.state_dict().items():
        if not key.endswith(("_u", "_v")):  # singular vectors have no fixed sign
            torch.testing.assert_close(stored[key], value)


@pytest.mark.parametrize(("name", "x"), [("Indexed", IDS), ("Frozen", X), ("Spectral", X)])
def test_processes_replay_and_resume_to_the_weights_of_one_simulated_run(tmp_path, name, x):
    import torch

    def run(rounds, runtime, folder, **options):
        keys = TWO | {"rounds": rounds}
        wanted = study(name, x, keys=keys, parts=2, batch=1, standardise=x is X)
        byzopt.run(wanted, runtime, out=tmp_path / folder, **options)
        return weights(tmp_path / folder)

    run(3, "process", "split")
    assert byzopt.replay(tmp_path / "split").same
    resumed = run(6, "sim", "split", resume=True)
    torch.testing.assert_close(resumed, run(6, "sim", "whole"), rtol=0, atol=0)


def test_falling_back_to_float32_keeps_every_tensor_as_it_was_built(tmp_path):
    result = byzopt.run(study("Recurrent"), "sim", out=tmp_path / "out")
    assert any("float64" in note for note in result.notes)
    assert weights(tmp_path / "out")["gain"].item() == 1 / 3


@pytest.mark.parametrize(("name", "features"), [("Squeezed", 4), ("SqueezedInput", 1)])
def test_squeeze_survives_a_part_or_a_last_chunk_of_one_row(name, features):
    x = X[:5, :features] - X[:5, :features].mean(0)
    keys = {"step": {}, "rounds": 60}
    line = byzopt.run(study(name, x, 3 + x[:, 0] / 100, keys, loss="squared"), "sim")
    many = np.resize(x, (1025, features))
    assert line.predict(many) == pytest.approx(3 + many[:, 0] / 100, abs=1e-4)


@pytest.mark.parametrize("name", ["Embedded", "Cast", "Clamped", "Indexed", "Mixed", "Years"])
def test_standardised_ids_are_refused_even_where_nothing_would_crash(name):
    with pytest.raises(byzopt.ScenarioError, match=r"are standardised.*standardise = false"):
        byzopt.check(study(name, {"Mixed": MIXED, "Years": IDS + 2000}.get(name, IDS)))


def test_binning_standardised_measurements_is_allowed():
    assert "if it expects the table's own values" in notes_of(study("Clamped"))


def test_an_id_out_of_range_is_named_wherever_it_stands(tmp_path):
    wrong = IDS.copy()
    wrong[41, 2] = 23
    phrase = "embedding 'table' of model Cast has the ids 0 to 8.*: 23"
    with pytest.raises(byzopt.ScenarioError, match=f"problem.model: the {phrase}"):
        byzopt.check(study("Cast", wrong, standardise=False))
    with pytest.raises(byzopt.ScenarioError, match=f"problem.test: the {phrase}"):
        byzopt.check(study("Cast", IDS, standardise=False, test=(wrong, CLASSES)))
    result = byzopt.run(study("Cast", IDS, standardise=False), "sim")
    with pytest.raises(byzopt.ScenarioError, match=f"{phrase}. Correct the new rows"):
        result.predict(wrong)
    with pytest.raises(byzopt.ScenarioError, match=r"needs whole numbers.*: 0\.5"):
        byzopt.check(study("Embedded", np.where(IDS == 1, 0.5, IDS), standardise=False))


def test_a_missing_id_gives_a_missing_prediction():
    result = byzopt.run(study("Years", IDS + 2000, standardise=False), "sim")
    rows = IDS[:2] + 2000.0
    rows[0, 1] = np.nan
    assert np.isnan(result.predict(rows)).tolist() == [True, False]
    assert np.isnan(result.predict(rows[:1])).all()


def private(tmp_path, name, ids):
    for part, rows in enumerate(np.split(np.arange(90), 3)):
        save(tmp_path / f"site-{part}.csv", ids[rows], CLASSES[rows])
    problem = {"features": list("abcd"), "target": "y", "classes": [0, 1, 2, 3]}
    keys = {"rounds": 4, "step": {"size": 0.2}, "audit": False}
    model = {"model": f"{FILE}:{name}", "loss": "softmax", "standardise": False}
    return scenario(f"{tmp_path}/site-{{part}}.csv", keys, **problem, **model)


@pytest.mark.parametrize("name", ["Embedded", "Indexed"])
def test_private_ids_give_the_pooled_model_and_never_appear_in_an_error(tmp_path, name):
    pooled = byzopt.run(study(name, IDS, standardise=False), "sim").predict(IDS, True)
    found = byzopt.run(private(tmp_path, name, IDS), "sim").predict(IDS, True)
    assert found == pytest.approx(pooled, abs=1e-6)
    wrong = IDS.copy()
    wrong[41, 2] = 987654
    result = byzopt.run(private(tmp_path, name, wrong), "sim", out=tmp_path / "out")
    assert re.search("out of (that range|bounds)", f"{result.reason} {result.notes}")
    assert b"987654" not in b"".join(map(Path.read_bytes, (tmp_path / "out").glob("*.*")))


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("BatchStatistics", r"other rows.*'0' \(BatchNorm1d\).*LayerNorm"),
        ("Centred", "other rows.*dimension 0"),
        ("Sequenced", r"other rows.*'cell' \(GRU\).*batch_first=True"),
        ("AlwaysDropping", "random numbers in evaluation mode"),
    ],
)
def test_a_prediction_that_depends_on_more_than_its_row_is_flagged_twice(name, phrase):
    result = byzopt.run(study(name), "sim")
    assert re.search(phrase, "\n".join(result.notes))
    for rows in (X, X[:1]):
        with pytest.warns(UserWarning, match=phrase):
            result.predict(rows)


@pytest.mark.parametrize(
    ("name", "loss", "y", "phrase"),
    [
        ("Softmaxed", "softmax", CLASSES, "returns probabilities.*applied twice"),
        ("Squashed", "logistic", CLASSES % 2, "applies a sigmoid itself"),
        ("Rectified", "logistic", CLASSES % 2, "never negative"),
        ("Squashed", "squared", CLASSES, "stays between -1 and 1"),
        ("Line", "squared", 5e4 + CLASSES, r"mean 5e\+04.*standardise the target"),
        ("Line", "huber", 1e3 * (CLASSES - CLASSES.mean()), "standardise the target"),
        ("Line", "squared", 1e-4 * CLASSES, "standardise the target"),
        ("Unreached", "softmax", CLASSES, "no gradient reaches '0.weight'"),
        ("LogSoftmaxed", "softmax", CLASSES, None),
        ("Line", "logistic", CLASSES % 2, None),
        ("Line", "squared", 3 + 2 * CLASSES, None),
        ("Squashed", "squared", CLASSES / 3, None),
        ("Rescaled", "squared", 5e4 + 1e3 * CLASSES, None),
        ("Counting", "softmax", CLASSES, None),
    ],
)
def test_outputs_that_do_not_suit_the_loss_get_a_note_and_others_none(name, loss, y, phrase):
    notes = [each for each in notes_of(study(name, y=y, loss=loss)).split("\n") if name in each]
    assert len(notes) == bool(phrase)
    assert all(re.search(phrase, note) for note in notes)


@pytest.mark.parametrize(
    ("name", "arguments", "phrase"),
    [
        ("Projected", {}, "other random values, in 'shift'.*no seed"),
        ("Noisy", {}, "two gradients for the same rows.*random generator"),
        ("Averaging", {}, "keeps state between calls, in 'mean'"),
        ("Accumulating", {"seeded": True}, "changes its buffer 'shift'"),
        ("Sequenced", {"remembers": True}, "8 rows after 2.*keep no state"),
        ("Paired", {}, "returned a tuple.*Return one tensor"),
        ("Detached", {}, "has no gradient"),
    ],
)
def test_a_refusal_gives_the_real_cause(name, arguments, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        byzopt.check(study(name, arguments=arguments))


def test_unseeded_noise_only_costs_the_replay_where_no_gradients_are_compared():
    assert "cannot be replayed" in notes_of(study("Noisy", keys=ROBUST, parts=5))


def test_under_the_rules_of_the_release_what_it_ran_still_runs():
    old = {"rules": 1}
    assert "are standardised" in notes_of(study("Clamped", IDS, keys=old))
    # Its training mode overrode the constructor's, so it refused this backbone.
    assert "running statistics" in notes_of(study("Frozen", keys=old))


IMPORTED = """
import numpy, torch

SHIFT = {}

class Net(torch.nn.Linear):
    def __init__(self, features, outputs):
        super().__init__(features, outputs)
        self.register_buffer("shift", SHIFT)

    def forward(self, x):
        return super().forward(x + self.shift)
"""


@pytest.mark.parametrize("seeded", [True, False])
def test_values_drawn_on_import_are_shared_or_stop_the_agents(tmp_path, seeded):
    drawn = (
        "torch.randn(4)" if seeded else "torch.tensor(numpy.random.default_rng().random(4)).float()"
    )
    (tmp_path / "net.py").write_text(IMPORTED.format(drawn))
    wanted = study("", keys=TWO, parts=2, model=f"{tmp_path}/net.py:Net")
    result = byzopt.run(wanted, "process")
    assert result.verdict == ("finished" if seeded else "failed")
    assert seeded or re.search(r"other values in 'shift'.*without a seed", result.reason)
