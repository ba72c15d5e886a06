"""Types that a source gives are kept, and a doubt about a column is named."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import byzopt
from byzopt.report.facts import decisions
from tests.scenarios import quorum

STAYS = {3: 2.0, 5: 9.0, 8: 4.0}
WARDS = [3, 5, 8] * 4


def scenario(data, **problem):
    keys = {"rounds": 60, "stop_early": True, "adversary": [], "start": 0.0, "step": {}}
    return quorum(problem={"data": data, "parts": 1} | problem, **keys)


def fit(data, **problem):
    return byzopt.run(scenario(data, **problem), "sim")


def check(data, **problem):
    return byzopt.check(scenario(data, **problem))


def written(tmp_path, text):
    (tmp_path / "t.csv").write_text(text.replace(" / ", "\n"))
    return tmp_path / "t.csv"


def said(result, phrase):
    return any(phrase in note for note in result.notes)


def as_parquet(frame, tmp_path):
    save = frame.to_parquet if isinstance(frame, pd.DataFrame) else frame.write_parquet
    save(tmp_path / "t.parquet")
    return tmp_path / "t.parquet"


TYPED_WARDS = {
    "integers": lambda: pd.DataFrame({"ward": pd.Categorical(WARDS)}),
    "floats": lambda: pd.DataFrame({"ward": pd.Categorical(np.array(WARDS, float))}),
    "text": lambda: pd.DataFrame({"ward": list(map(str, WARDS))}),
    "string": lambda: pd.DataFrame({"ward": pd.array(list(map(str, WARDS)), "string")}),
    "polars": lambda: pl.DataFrame({"ward": pl.Series(map(str, WARDS), dtype=pl.Categorical)}),
}


@pytest.mark.parametrize("in_file", [False, True])
@pytest.mark.parametrize("kind", TYPED_WARDS)
def test_levels_that_look_like_numbers_are_levels(tmp_path, kind, in_file):
    frame = TYPED_WARDS[kind]()
    stays = [STAYS[ward] for ward in WARDS]
    frame = (
        frame.assign(stay=stays) if kind != "polars" else frame.with_columns(stay=np.array(stays))
    )
    result = fit(as_parquet(frame, tmp_path) if in_file else frame)
    assert result.coordinates == ["ward=5", "ward=8", "intercept"]
    assert result.answer == pytest.approx([7, 2, 2], abs=1e-5)
    for rows in (frame[:3], np.array([[3.0], [5], [8]]), written(tmp_path, "ward / 3.0 / 5 / 8")):
        assert result.predict(rows) == pytest.approx([2, 9, 4], abs=1e-5)


def test_long_integer_levels_keep_their_digits():
    ids = [2**60 + ward for ward in WARDS]
    frame = pd.DataFrame({"id": pd.Categorical(ids), "stay": [STAYS[ward] for ward in WARDS]})
    assert fit(frame).predict(frame[:3]) == pytest.approx([2, 9, 4], abs=1e-5)


@pytest.mark.parametrize(
    "labels",
    [["007", "7", "70"], ["1.1", "1.10", "1.2"], ["NA", "None", "null"], ["Up", "up", "up "]],
)
@pytest.mark.parametrize("source", ["frame", "arrays", "parquet"])
def test_text_labels_come_back_as_they_were_given(tmp_path, labels, source):
    frame = pd.DataFrame({"x": [0.0, 5, 10] * 4, "label": labels * 4})
    data = {
        "frame": lambda: frame,
        "arrays": lambda: (frame[["x"]].to_numpy(), labels * 4),
        "parquet": lambda: as_parquet(frame, tmp_path),
    }[source]()
    result = fit(data, loss="softmax", l2=0.01, test=data)
    assert result.predict([[0.0], [5], [10]]).tolist() == labels
    assert result.score["accuracy"] == 1


def test_a_categorical_target_of_integers_is_predicted_as_integers():
    frame = pd.DataFrame({"x": [0.0, 5] * 4, "grade": pd.Categorical([10, 2] * 4)})
    result = fit(frame, loss="logistic", l2=0.01)
    assert result.predict(frame[:2]).tolist() == [10, 2]
    assert result.decided.positive_class == "10" and result.answer[0] < 0


def test_text_that_looks_like_something_else_is_named():
    frame = pd.DataFrame(
        {
            "size": ["1.5", "2.5"] * 12,
            "region": ["NA", "EU", "EU"] * 8,
            "month": ["2024-01", "2024-01", "2024-02", "2024-02"] * 6,
            "dose": [f"{at}.5" for at in range(24)],
            "day": pd.to_datetime(["2024-01-01", "2024-01-02"] * 12),
            "y": np.arange(24.0),
        }
    )
    found = check(frame)
    assert found.coordinates == ["size=2.5", "region=NA", "month=2024-02", "intercept"]
    for phrase in (
        "like numbers",
        "'NA' is a level",
        "like dates",
        "numbers as text",
        "holds dates",
    ):
        assert said(found, phrase), phrase
    assert check(frame, missing="NA", features=["region", "size"]).rows == 16


def test_columns_without_one_type_are_read_like_text_files(tmp_path):
    mixed = pd.DataFrame({"x": [1.5, "n/a", 3, 4], "y": ["4", "0", "7", "9"]})
    assert check(mixed).optimum == pytest.approx([2, 1])
    exact = pd.DataFrame({"x": [Decimal("1.500"), Decimal(850), None], "y": [4.0, 1701, 0]})
    assert check(as_parquet(exact, tmp_path)).optimum == pytest.approx([2, 1])


def test_categorical_keeps_the_spelling_of_a_text_file(tmp_path):
    file = written(tmp_path, "ward,version" + " / 3,2.1 / 5,2.10 / 8,02" * 3)
    assert said(check(file, loss="softmax", l2=0.01), "'2.1' and '2.10' as one class")
    result = fit(file, loss="softmax", l2=0.01, categorical=["ward", 2])
    assert result.coordinates[:3] == ["ward=5:02", "ward=8:02", "intercept:02"]
    assert result.predict(file)[:3].tolist() == ["2.1", "2.10", "02"]


def test_listed_levels_fix_the_base_and_may_be_spelt_like_a_missing_value(tmp_path):
    file = written(tmp_path, "market,sales / EU,1 / NA,7 / EU,1 / NA,7 / JP,2")
    unlisted = check(file, categorical="market")
    assert unlisted.rows == 3 and said(unlisted, "read 'NA' as missing")
    found = check(file, categorical={"market": ["NA", "JP", "EU"]})
    assert found.coordinates == ["market=JP", "market=EU", "intercept"]
    assert found.optimum == pytest.approx([-5, -6, 7])
    with pytest.raises(byzopt.ScenarioError, match="line 6, column 'market': 'JP' is not among"):
        check(file, categorical={"market": ["NA", "EU"]})


def test_listed_classes_choose_the_one_that_the_weights_are_for(tmp_path):
    file = written(tmp_path, "x,state / 0,ill / 0,well / 0,well / 1,ill / 1,well")
    for classes, sign in ((["well", "ill"], 1), (["ill", "well"], -1)):
        found = check(file, loss="logistic", categorical={"state": classes})
        assert found.positive_class == classes[1]
        assert found.optimum == pytest.approx(sign * np.log([2, 0.5]))
        result = fit(file, loss="logistic", categorical={"state": classes})
        assert dict(decisions(result))["class"].endswith(f"{classes[1]!r} more likely")


def test_a_number_that_may_be_either_of_two_levels_is_refused():
    result = fit(pd.DataFrame({"version": ["2.1", "2.10"] * 3, "y": [1.0, 5] * 3}))
    with pytest.raises(byzopt.ScenarioError, match=r"may be the level '2\.1' or '2\.10'"):
        result.predict(pd.DataFrame({"version": [2.1]}))
    with pytest.warns(UserWarning, match=r"never saw '2\.100'"):
        result.predict(pd.DataFrame({"version": ["2.100"]}))


@pytest.mark.parametrize(
    ("problem", "target", "phrase"),
    [
        ({"target": 2}, "1", "2 in problem.target was taken as a position"),
        ({"target": "2"}, "2", '"2" in problem.target was taken as a title'),
        ({"drop": [1]}, "3", "1 in problem.drop was taken as a position"),
        ({"features": [1, 2]}, "3", "1 in problem.features was taken as a position"),
    ],
)
def test_a_number_that_is_both_a_title_and_a_position_is_named(problem, target, phrase):
    cells = np.random.default_rng(0).normal(size=(9, 4))
    found = check(pd.DataFrame(cells), **problem)
    assert found.target == target and said(found, phrase)
    assert not check(pd.DataFrame(cells, columns=[1, 2, 3, 4]), **problem).notes


def test_the_order_of_a_list_is_named_where_it_could_follow_another():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 3)), columns=["a", "b", "y"])
    assert said(check(frame, features=["b", "a"], lower=[0, -1]), "of problem.features: a and b")
    assert not check(frame, features=["a", "b"], lower=[0, -1]).notes
    assert not check(frame, features=["b", "a"], lower=[0, 0]).notes
    frame["y"] = [0, 1, 2] * 3
    assert said(check(frame, loss="softmax", l2=1, upper=[1, 2, 3, 4, 5, 6]), "class by class")


@pytest.mark.parametrize(
    ("text", "problem", "slope", "is_noted"),
    [
        # The dropped column's points do not outvote the commas that are in use.
        ("km;v;y / 900;1.2;0,9 / 2.500;1.3;2,5 / 1.100;2.1;1,1", {"drop": "v"}, 0.001, True),
        ("km;v;y / 900;1.2;9 / 2.500;1.3;25 / 1.100;2.1;11", {"drop": "v"}, 0.01, True),
        ("km;v;y / 900;1.2;0,9 / 2.500;1.2;2,5 / 1.100;1.2;1,1", {"categorical": "v"}, 0.001, True),
        # Nor do its commas outvote points.
        ("km\tv\ty / 1.250\t1,2\t2.5 / 2.500\t1,3\t5 / 0.125\t2,1\t0.25", {"drop": "v"}, 2, False),
        ("km\tv\ty / 1.250\t1,2\t2.5 / 2.500\t1,3\t5 / 1.125\t2,1\t2.25", {"drop": "v"}, 2, False),
        # With nothing else to go by, it is a hint.
        ("km\tv\ty / 1.250\t1,2\t125 / 2.500\t1,3\t250", {"drop": "v"}, 0.1, True),
        ("km,v,y / 1.5e0,1.2,3 / 2.500,1.3,5", {"drop": "v"}, 2, False),
    ],
)
def test_the_columns_in_use_decide_the_decimal_mark(tmp_path, text, problem, slope, is_noted):
    found = check(written(tmp_path, text), **problem)
    assert found.optimum[0] == pytest.approx(slope)
    assert said(found, "set `decimal`") == is_noted


def test_both_marks_in_use_leave_a_doubt_that_is_named(tmp_path):
    text = "a\tb\tc\ty / 1.250\t1,5\t0.5\t1 / 2.500\t2,5\t0.7\t2 / 1.100\t3,1\t0.1\t4"
    assert said(check(written(tmp_path, text), l2=1), "read '1.250' as 1.25")


def test_the_numbers_of_a_sheet_have_no_notation(tmp_path):
    content = io.BytesIO()
    pd.DataFrame({"x": [1.465, 850, 2.125], "y": ["2,93", "1700", "4,25"]}).to_excel(
        content, index=False
    )
    (tmp_path / "t.xlsx").write_bytes(content.getvalue())
    for problem in ({}, {"decimal": ","}):
        assert check(tmp_path / "t.xlsx", **problem).optimum == pytest.approx([2, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("problem", "phrase"),
    [
        ({"categorical": ["wart"]}, "Did you mean 'ward'. Correct problem.categorical"),
        ({"categorical": {"ward": [3, 3]}}, "each level of 'ward' once"),
        ({"categorical": {"ward": "3"}}, "a list of levels"),
        ({"categorical": [1.5]}, "Give columns"),
        ({"categorical": ["stay"]}, "the target, column 'stay', holds levels"),
    ],
)
def test_a_wrong_categorical_is_refused(tmp_path, problem, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        check(written(tmp_path, "ward,stay / 3,1 / 5,2 / 3,4"), **problem)


def test_the_index_of_a_frame_is_no_feature_in_parquet_either(tmp_path):
    frame = pd.DataFrame({"id": [3, 1, 4, 9], "site": [1, 1, 2, 5], "x": [0, 1, 2, 5]})
    frame = frame.assign(month=pd.period_range("2020", periods=4, freq="M"), y=2 * frame.x + 1)
    frame.set_index(["id", "site"]).to_parquet(tmp_path / "t")
    found = check(tmp_path / "t")
    assert found.optimum == pytest.approx([2, 1])
    assert said(found, "'site' is a data frame's index") and said(found, "'month' holds dates")
    assert check(tmp_path / "t", features=["id", "x"]).optimum == pytest.approx([0, 2, 1])


def test_booleans_with_a_gap_stay_numbers_in_parquet(tmp_path):
    flag = pd.array([True, False, None, True], "boolean")
    pd.DataFrame({"flag": flag, "y": [3, 1, 9, 3]}).to_parquet(tmp_path / "t")
    assert fit(tmp_path / "t").coordinates == ["flag", "intercept"]


def test_padded_numbers_in_a_text_file_point_to_categorical(tmp_path):
    assert said(check(written(tmp_path, "ward,y / 01,0 / 02,6 / 10,1")), "read '01' as a number")
    assert not check(written(tmp_path, "ward,y / 0,0 / 2,6 / 10,1")).notes


def test_the_order_of_weights_is_named_where_the_rows_have_another():
    frame = pd.DataFrame({"site": list("bbaa"), "x": [0, 1, 0, 1], "y": [0, 1, 0, 5]})
    keys = {"features": ["x"], "split": "column", "by": "site", "weighting": [3, 1], "parts": 2}
    for rows in (frame, frame[::-1]):
        graph = {"kind": "complete", "n": 6}
        found = byzopt.check(byzopt.load(scenario(rows, **keys), {"graph": graph}))
        assert found.optimum[0] == pytest.approx(0.75 * 5 + 0.25)
        assert said(found, "order of problem.weighting") == (rows is frame)
