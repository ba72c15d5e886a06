"""Test rows, scores, and predictions for new rows."""

import csv
import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import metrics
from sklearn.linear_model import LinearRegression

import byzopt
from byzopt_planner.plan import make_plan
from tests.fitting.tables import fit, save, scenario, synthetic
from tests.scenarios import cli, coded

SHORT = {"rounds": 40}


def test_a_test_file_is_scored_and_never_trained_on(tmp_path):
    x, y = synthetic("squared")
    new_x, new_y = synthetic("squared", 30, seed=1)
    test = save(tmp_path / "test.csv", new_x[:, ::-1] * 2, new_y, "d,c,b,a,y")
    result = fit(save(tmp_path / "t.csv", x, y), SHORT, test=test)
    expected = LinearRegression().fit(x, y).predict(new_x * 2)
    loss = metrics.mean_squared_error(new_y, expected) / 2
    r2 = metrics.r2_score(new_y, expected)
    assert result.score == pytest.approx({"loss": loss, "r2": r2})


@pytest.mark.parametrize("loss", ["logistic", "softmax", "poisson"])
def test_scores_are_those_of_scikit_learn(tmp_path, loss):
    new_x, new_y = synthetic(loss, 40, seed=1)
    training = save(tmp_path / "t.csv", *synthetic(loss))
    test = save(tmp_path / "test.csv", new_x, new_y)
    result = byzopt.run(scenario(training, SHORT, test=test, loss=loss, l2=0.1), "sim")
    linear = np.column_stack([new_x, np.ones(40)]) @ np.reshape(result.answer, (-1, 5)).T
    if loss == "poisson":
        means = np.exp(linear[:, 0])
        deviance = metrics.mean_poisson_deviance(new_y, means)
        assert result.predict(new_x) == pytest.approx(means)
        assert result.score == pytest.approx(
            {"loss": deviance / 2, "r2": metrics.r2_score(new_y, means)}
        )
        return
    odds = np.exp(linear if loss == "softmax" else linear * [0, 1])
    probabilities = odds / odds.sum(axis=1, keepdims=True)
    labels = odds.argmax(axis=1)
    assert result.predict(new_x).tolist() == labels.tolist()
    expected = {
        "loss": metrics.log_loss(new_y, probabilities),
        "accuracy": (labels == new_y).mean(),
    }
    assert result.score == pytest.approx(expected)
    assert result.history[-1]["test_accuracy"] == result.score["accuracy"]


def test_a_held_out_fraction_is_seeded_and_does_not_affect_training(tmp_path):
    x, _ = synthetic("squared")
    numbers = np.arange(90.0)

    def held_out_rows(seed):
        file = save(tmp_path / "t.csv", x, numbers)
        return make_plan(scenario(file, {"seed": seed}, test=0.2)).problem.table.test[1].astype(int)

    rows = held_out_rows(0)
    assert len(set(rows)) == 18 and list(rows) == list(held_out_rows(0)) != list(held_out_rows(1))
    x[rows] *= 1e3
    full = fit(save(tmp_path / "t.csv", x, numbers), SHORT, test=0.2, l2=1.0)
    rest = fit(
        save(tmp_path / "rest.csv", np.delete(x, rows, 0), np.delete(numbers, rows)), SHORT, l2=1.0
    )
    assert full.answer == rest.answer and (full.decided.rows, full.decided.test_rows) == (72, 18)


@pytest.mark.slow
def test_a_long_run_is_scored_at_least_fifty_times(tmp_path):
    file = save(tmp_path / "t.csv", *synthetic("squared"))
    history = byzopt.run(scenario(file, {"rounds": 333}, test=0.2), "sim").history
    assert 50 <= sum(row["test_r2"] is not None for row in history) < 200
    assert history[-1]["test_r2"] is not None


def shop_kind(area, town):
    bonus = 3 if town == "Oslo" else 0
    return "=big" if area + bonus + area % 3 * 2 > 9 else "small"


SHOPS = "area,town,kind\n" + "".join(
    f"{area},{town},{shop_kind(area, town)}\n"
    for area in range(1, 13)
    for town in ("Bergen", "Oslo", "Tromsø")
)


@pytest.fixture
def shops(tmp_path):
    (tmp_path / "shops.csv").write_text(SHOPS, "utf-8")
    keys = {"loss": "logistic", "l2": 0.01}
    return byzopt.run(scenario(tmp_path / "shops.csv", SHORT, **keys), "sim", out=tmp_path / "out")


def probability_of_small(result, area, oslo=0, tromso=0):
    return 1 / (1 + np.exp(-np.dot(result.answer, [area, oslo, tromso, 1])))


@pytest.mark.slow
def test_the_command_predicts_each_row_in_order(shops, tmp_path):
    (tmp_path / "new.csv").write_text("note;town;area\na;Oslo;11,5\nb;;3\nc;Bodø;1\n", "utf-8")
    done = cli("predict", shops.folder, tmp_path / "new.csv", "--probabilities")
    header, big, blank, small = csv.reader(io.StringIO(done.stdout))
    assert (done.returncode, header, blank) == (0, ["prediction", "'=big", "small"], ["", "", ""])
    assert (big[0], small[0]) == ("'=big", "small")
    assert float(big[2]) == pytest.approx(probability_of_small(shops, 11.5, oslo=1))
    assert float(small[2]) == pytest.approx(probability_of_small(shops, 1))
    assert "never saw 'Bodø', so the base level 'Bergen'" in done.stderr
    plain = cli("predict", shops.folder, tmp_path / "new.csv").stdout
    assert list(csv.reader(io.StringIO(plain))) == [["prediction"], ["'=big"], [""], ["small"]]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_frame_is_predicted_by_its_column_names(shops, frame):
    rows = frame({"town": ["Tromsø", None, "Oslo", "Bodø"], "area": [12, 5, None, 1]})
    with pytest.warns(UserWarning, match="Bodø"):
        assert shops.predict(rows).tolist() == ["=big", None, None, "small"]
    probabilities = shops.predict(rows[:1], probabilities=True)
    assert probabilities[0, 1] == pytest.approx(probability_of_small(shops, 12, tromso=1))


@pytest.mark.filterwarnings("ignore:its 3 columns were taken by position")
@pytest.mark.parametrize("content", ["7,Oslo\n", "7,Oslo,small\n", "town,area\nOslo,7\n"])
def test_a_single_row_is_predicted_with_or_without_a_header(shops, tmp_path, content):
    (tmp_path / "new.csv").write_text(content)
    probabilities = shops.predict(tmp_path / "new.csv", probabilities=True)
    assert probabilities[:, 1] == pytest.approx([probability_of_small(shops, 7, oslo=1)])


@pytest.mark.parametrize(
    ("body", "present"),
    [
        ("1,Oslo,\n,,\n2,Oslo,\n,,\n", [1, 0, 1]),
        (",Oslo,\n,,\n1,Oslo,\n\n2,Oslo,\n", [0, 0, 1, 1]),
        ('1,Oslo,"two\nlines"\n2,Oslo,\n3\n4,Oslo,\n5,Oslo,\n', [1, 1, 0, 1, 1]),
    ],
)
def test_a_row_that_training_would_skip_shifts_no_prediction(shops, tmp_path, body, present):
    (tmp_path / "new.csv").write_text("area,town,note\n" + body)
    with warnings.catch_warnings(action="ignore"):
        assert [label is not None for label in shops.predict(tmp_path / "new.csv")] == present


@pytest.mark.filterwarnings("ignore:its 4 columns were taken by position")
def test_a_fit_of_arrays_takes_a_frames_columns_in_order():
    x, y = synthetic("squared")
    result = byzopt.run(scenario((x, y), SHORT), "sim")
    expected = LinearRegression().fit(x, y).predict(x)
    for frame in (pd.DataFrame(x), pl.DataFrame(x)):
        assert result.predict(frame) == pytest.approx(expected)
    with pytest.warns(UserWarning, match="taken by position"):
        result.predict(pd.DataFrame(x).iloc[:, ::-1])


@pytest.mark.filterwarnings("ignore:its 3 columns were taken by position")
def test_unnamed_columns_keep_their_positions_if_the_target_came_first(tmp_path):
    (tmp_path / "t.csv").write_text(
        "".join(f"{2 * a + 3 * (a % 4)},{a},{a % 4}\n" for a in range(9))
    )
    result = byzopt.run(scenario(tmp_path / "t.csv", SHORT, target=1), "sim")
    for content in ("10,100\n20,0\n", "0,10,100\n0,20,0\n"):
        (tmp_path / "new.csv").write_text(content)
        assert result.predict(tmp_path / "new.csv") == pytest.approx([320, 40])


def test_a_sparse_row_need_not_reach_the_last_feature(tmp_path):
    (tmp_path / "t").write_text("".join(f"{2 * a + a % 4} 1:{a} 2:{a % 4}\n" for a in range(9)))
    (tmp_path / "new").write_text("0 1:21\n")
    result = byzopt.run(scenario(tmp_path / "t", SHORT), "sim")
    assert result.predict(tmp_path / "new") == pytest.approx([42])


def test_a_class_that_training_never_saw_counts_as_wrong(shops, tmp_path):
    (tmp_path / "test.csv").write_text("area,town,kind\n1,Oslo,small\n1,Oslo,tiny\n")
    result = fit(
        tmp_path / "shops.csv", SHORT, loss="logistic", l2=0.01, test=tmp_path / "test.csv"
    )
    assert result.score == pytest.approx(
        {"loss": -np.log(probability_of_small(shops, 1, 1)), "accuracy": 0.5}
    )
    assert any("'tiny'" in note for note in result.notes)


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        ("area,kind\n1,small\n", "test.csv: it lacks the column 'town'"),
        ("area,town\n1,Oslo\n", "lacks the column 'kind'"),
        ("area,town,kind\nwide,Oslo,small\n", "'wide' is text"),
    ],
)
def test_an_incompatible_test_file_is_rejected(shops, tmp_path, content, phrase):
    (tmp_path / "test.csv").write_text(content)
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        fit(tmp_path / "shops.csv", loss="logistic", test=tmp_path / "test.csv")


def test_an_impossible_prediction_is_rejected(shops, tmp_path):
    with pytest.raises(byzopt.ScenarioError, match="no fit of a table"):
        byzopt.run(coded(rounds=1), "sim").predict([[1.0]])
    (shops.folder / "predictor.json").write_text("{}")
    with pytest.raises(byzopt.ScenarioError, match=r"predictor\.json: it is damaged"):
        shops.predict(tmp_path / "shops.csv")
    line = byzopt.run(
        scenario(save(tmp_path / "t.csv", *synthetic("squared")), {"rounds": 1}), "sim"
    )
    with pytest.raises(byzopt.ScenarioError, match="no probabilities"):
        line.predict(np.ones((1, 4)), probabilities=True)
    with pytest.raises(byzopt.ScenarioError, match="lacks columns that training had: there are 3"):
        line.predict(np.ones((1, 3)))
