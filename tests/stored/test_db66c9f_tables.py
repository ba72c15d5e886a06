"""Folders of release db66c9f keep the way in which that release read their tables.

The folders under `db66c9f-tables/` are never regenerated. Each holds 4 rounds of `quorum` on a
table that today's rules read otherwise, or refuse. `expected.json` has the release's own answer
after 8 rounds, and its predictions.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import byzopt

STORED = Path(__file__).with_name("db66c9f-tables")
EXPECTED = json.loads((STORED / "expected.json").read_text())
FRAME = pd.DataFrame(
    {
        "ward": pd.Categorical([1, 2, 5, 1, 2, 5, 2, 1]),
        "code": ["01", "2", "NA", "2", "01", "3", "3", "2"],
        "y": [1.0, 7, 2, 1.5, 6, 3, 8, 2],
    }
)
NEW_ROWS = {
    "frame": FRAME[["ward", "code"]].head(2),
    "marks": pd.DataFrame({"km": [2.0]}),
    "private": pd.DataFrame({"a": [2.0]}),
}


@pytest.fixture(autouse=True)
def beside_the_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


@pytest.mark.parametrize("name", EXPECTED)
def test_a_folder_replays_predicts_and_is_extended_as_under_the_release(name):
    assert byzopt.replay(name).same
    predicted = byzopt.open_run(name).predict(NEW_ROWS[name])
    assert predicted == pytest.approx(EXPECTED[name]["predicted"], rel=1e-12)
    longer = byzopt.load(f"{name}/scenario.toml", {"rounds": 8})
    result = byzopt.run(longer, "sim", out=name, resume=True)
    assert result.resumed_from == 4
    assert result.answer == EXPECTED[name]["after_8_rounds"]


def test_the_program_that_made_a_folder_resumes_it():
    scenario = byzopt.Scenario(
        algorithm="quorum",
        rounds=8,
        audit=False,
        graph={"kind": "complete", "n": 3},
        step={"size": 0.03125},
        problem={"data": FRAME},
    )
    result = byzopt.run(scenario, "sim", out="frame", resume=True)
    assert result.answer == EXPECTED["frame"]["after_8_rounds"]


def test_todays_rules_read_the_tables_otherwise():
    marks = byzopt.load("marks/scenario.toml", {"rounds": 8, "rules": 2})
    assert byzopt.run(marks, "sim").answer != EXPECTED["marks"]["after_8_rounds"]
    with pytest.raises(byzopt.ScenarioError, match=r"dimension is 3, .* is 5\. Remove it"):
        byzopt.check(byzopt.load("frame/scenario.toml", {"rules": 2}))
