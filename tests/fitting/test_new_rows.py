"""`predict` reads rows as training did. It never shifts one, nor takes one column for another."""

import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import byzopt
from byzopt.cli import byzopt as command_line
from tests.fitting.test_types import fit, scenario, written

BONUS = {"average": 0, "NA": 30, "São Paulo": 700, "02": 5000}
NAN = np.nan


def predicted(result, rows):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values = result.predict(rows)
    return pytest.approx(values, abs=1e-3, nan_ok=True), " ".join(str(w.message) for w in caught)


@pytest.fixture(scope="module")
def typed():
    frame = pd.DataFrame({"kind": [*BONUS] * 2, "x": np.arange(8.0) ** 2})
    return fit(frame.assign(y=2 * frame.x + frame.kind.map(BONUS)))


@pytest.fixture(scope="module")
def german(tmp_path_factory):
    """y = 2·km + age + 0.5, with km written as 1.200."""
    text = "km;age;y / 850;0;1700,5 / 1.200;1;2401,5 / 2.300;0;4600,5 / 640;2;1282,5"
    file = written(tmp_path_factory.mktemp("german"), text)
    return byzopt.run(scenario(file), "sim", out=file.with_name("out"))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    rows=st.lists(
        st.tuples(st.sampled_from([*BONUS, None]), st.sampled_from([0, 1, 2, 0.5, -12.25, NAN])),
        max_size=5,
    ),
    last=st.sampled_from(list(BONUS)),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    layout=st.sampled_from(["plain", "reversed", "index", "untitled"]),
)
def test_each_row_of_any_export_gets_its_own_prediction(
    typed, tmp_path_factory, rows, last, separator, encoding, ending, layout
):
    frame = pd.DataFrame([*rows, (last, 3.5)], columns=["kind", "x"])
    file = tmp_path_factory.getbasetemp() / "new.csv"
    frame[["x", "kind"] if layout == "reversed" else ["kind", "x"]].to_csv(
        file,
        sep=separator,
        decimal="," if separator == ";" else ".",
        encoding=encoding,
        lineterminator=ending,
        index=layout == "index",
        header=layout != "untitled",
    )
    assert predicted(typed, file)[0] == (2 * frame.x + frame.kind.map(BONUS)).to_numpy(float)


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("km;age / 1.200;1 / 2.300;0", [2401.5, 4600.5], ""),
        ("1.200;1 / 2.300;0", [2401.5, 4600.5], ""),
        ("km;age / 1,200;1", [3.9], ""),
        ("km;age;app / 1.200;1;3.1", [2401.5], ""),
        ("km,age / 1.25,1", [4], ""),
        ("km,age / 1.200,0.5", [3.4], "read '1.200' as 1.2"),
        ("km;age / 1;1 / ; / 2;0 / ;", [3.5, NAN, 4.5], "1 empty row at the end"),
        ("; / 2;0", [NAN, 4.5], ""),
        ("id;km;age / a;1;1 / # b;2;0 / c;3;0", [3.5, NAN, 6.5], "skipped line 3"),
        ("km;age / 1;1 / # a remark / 3;0", [3.5, 6.5], "skipped line 3"),
        ("km;age / 1;2;0 / 4;5;0", [4.5, 10.5], "has a title too few"),
        ("km,age / 1.200,1", [2401.5], "read '1.200' as 1200"),
        ("1;1;99", [3.5], "does not use column 3"),
    ],
)
def test_the_notation_of_training_decides_a_doubt(german, tmp_path, text, expected, warning):
    values, warned = predicted(german, written(tmp_path, text))
    assert values == np.array(expected)
    assert warning in warned if warning else not warned


def test_a_sheet_keeps_its_numbers_and_its_empty_rows(german, tmp_path):
    frame = pd.DataFrame({"km": [None, 1.125, None, None, 850], "age": [None, 1, None, 2, 0]})
    frame.to_excel(tmp_path / "new.xlsx", index=False)
    assert predicted(german, tmp_path / "new.xlsx")[0] == np.array([NAN, 3.75, NAN, NAN, 1700.5])


@pytest.mark.parametrize(
    ("training", "text", "expected"),
    [
        ("x;y / 1,5;3 / 2;4", "x / 1,5 /  / 2,25", [3, NAN, 4.5]),
        ("x;y / 1,5;3 / 2;4", "1,5 / 2,25", [3, 4.5]),
        ("x;y / 1,5;3 / 2;4", "id,x / 7,1.5", [3]),
        ("town,y / New York,1 / Los Angeles,5", "town / Los Angeles / New York", [5, 1]),
        ("town,y / New York,1 / Los Angeles,5", "Los Angeles / New York", [5, 1]),
    ],
)
def test_one_column_is_not_split(tmp_path, training, text, expected):
    result = fit(written(tmp_path, training), header=True if "town" in training else None)
    assert predicted(result, written(tmp_path, text))[0] == np.array(expected)


def test_options_settle_what_training_cannot(tmp_path):
    folder = tmp_path / "out"
    result = byzopt.run(scenario(pd.DataFrame({"x": [1, 2], "y": [2, 4]})), "sim", out=folder)
    file = written(tmp_path, "x / 3,5 / 4,25")
    with pytest.raises(byzopt.ScenarioError, match="set `separator`"):
        result.predict(file)
    done = CliRunner().invoke(command_line, ["predict", str(folder), str(file), "--separator", ";"])
    assert list(map(float, done.output.split()[1:])) == pytest.approx([7, 8.5])


@pytest.mark.parametrize(
    ("trained", "new", "phrase"),
    [
        ("t,T,y", "T", "lacks the column 't'"),
        ("t,a,T", "a,T", "lacks the column 't'"),
        ("a,b,y", "a,b,a", "several columns have the title 'a'"),
        ("y,a,a", "a,a", "several columns have the title 'a'"),
    ],
)
def test_no_column_stands_in_for_another(tmp_path, trained, new, phrase):
    target = "y" if "y" in trained else "T"
    features = [2] if trained == "y,a,a" else None
    training = written(tmp_path, f"{trained} / 1,2,3 / 2,1,7 / 4,4,4")
    result = fit(training, target=target, features=features)
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        result.predict(written(tmp_path, new + " / " + ",".join(["1.5"] * len(new.split(",")))))


def test_titles_that_are_numbers_are_not_taken_for_positions(tmp_path):
    rows = np.random.default_rng(0).normal(size=(9, 3))
    expected = rows @ [1, 2, 3]
    untitled = fit((rows, expected))
    values, warned = predicted(untitled, pd.DataFrame(np.c_[rows, expected]))
    assert values == expected and "does not use column 4" in warned
    titled = fit(pd.DataFrame(np.c_[rows, expected], columns=[500, 400, 600, "y"]))
    assert predicted(titled, written(tmp_path, "400,500,600 / 10,1,100"))[0] == np.array([321])


def test_untitled_columns_are_named_if_features_has_another_order():
    frame = pd.DataFrame({"a": [0, 1, 0], "b": [0, 0, 1], "y": [0, 1, 10]})
    values, warned = predicted(fit(frame, features=["b", "a"]), [[1, 2]])
    assert values == np.array([21]) and "by position, as 'a' and 'b'" in warned


def test_an_image_must_keep_its_axes():
    images = np.random.default_rng(0).normal(size=(9, 2, 3))
    result = fit((images, images[:, 0, 1]))
    for same in (images, images[:, None], images.reshape(9, 6)):
        assert predicted(result, same)[0] == images[:, 0, 1]
    with pytest.raises(byzopt.ScenarioError, match=r"shape \(3, 2\)"):
        result.predict(images.transpose(0, 2, 1))


def test_the_titles_show_the_separator_where_the_rows_do_not(typed, tmp_path):
    file = written(tmp_path, "kind,x" + " / São Paulo," * 5 + " / São Paulo,1")
    assert predicted(typed, file)[0] == np.array([NAN] * 5 + [702])


@pytest.mark.parametrize("text", ["town / New York / San Jose", "New York / San Jose"])
def test_one_column_of_text_is_not_split_after_training_on_a_frame(tmp_path, text):
    result = fit(pd.DataFrame({"town": ["New York", "San Jose"] * 3, "y": [1, 5] * 3}))
    assert predicted(result, written(tmp_path, text)) == (np.array([1, 5]), "")
