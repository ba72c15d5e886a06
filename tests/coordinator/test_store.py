"""The run's folder: what it holds, and what damage does to it."""

import re
import resource
from pathlib import Path

import pytest

import byzopt
from byzopt_coordinator.store.folder import FolderStore
from byzopt_formats.runs import layout
from byzopt_formats.runs.checkpoint import Checkpoint, SavedCommit
from byzopt_formats.runs.result import RunResult
from byzopt_formats.runs.storage import GrowingFile, replace_file
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from tests.scenarios import coded


def test_the_files_follow_the_mathematics_and_the_docs_name_all_that_they_hold(tmp_path):
    result = byzopt.run(coded(rounds=5, network={"delay_ms": 10}), "sim", out=tmp_path)
    errors = [8 * 0.7**round for round in range(1, 6)]
    assert [row["error"] for row in result.history] == pytest.approx(errors)
    paths = layout.read_rows(tmp_path / layout.PATHS)
    assert [row["value"] - 2 for row in paths] == pytest.approx(errors)
    # Two hops, a release and a report; 20 edges.
    assert [row["round_ms"] for row in result.history] == [40] * 5
    edges = list(layout.read_rows(tmp_path / layout.EDGES))
    assert [row["frames"] for row in edges] == [10] * 20 and result.frames == 200
    assert sum(row["bytes"] for row in edges) == result.bytes

    page = (Path(__file__).parents[2] / "docs" / "results.md").read_text()
    names = {*RunResult.__struct_fields__, *(file.name for file in tmp_path.iterdir())}
    for file in tmp_path.glob("*.csv"):
        names |= next(layout.read_rows(file)).keys()
    assert names <= set(re.findall(r"`([\w.]+)`", page))


def test_a_write_that_runs_out_of_room_changes_nothing(tmp_path):
    growing = GrowingFile(tmp_path / "growing", 0, b"header\n")
    replace_file(tmp_path / "whole", b"old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20, limits[1]))
    try:
        with pytest.raises(OSError):
            growing.append(b"line\n" * 10)
        with pytest.raises(OSError):
            replace_file(tmp_path / "whole", b"new" * 10)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    held = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    assert held == {"growing": b"header\n", "whole": b"old"}


def test_a_line_that_a_kill_cut_short_is_not_read(tmp_path):
    (tmp_path / "rows.csv").write_text("round,error\n1,0.5\n2,0.2")
    assert list(layout.read_rows(tmp_path / "rows.csv")) == [{"round": 1, "error": 0.5}]


@pytest.mark.parametrize("damaged", [None, layout.CHECKPOINT, layout.HISTORY])
def test_a_checkpoint_is_used_once_it_is_kept_and_while_it_fits_the_files(tmp_path, damaged):
    bundle = build_cluster(make_plan(coded())).coordinator

    def reopened():
        return FolderStore(bundle, tmp_path, lambda _: None, 0.0)

    store = reopened()
    store.set_columns([])
    checkpoint = Checkpoint(commit=SavedCommit(round=7), pieces=[b"a", b"b"])
    store.draft_checkpoint(checkpoint)
    assert not (tmp_path / layout.CHECKPOINT).exists()
    store.keep_checkpoint()
    if damaged:
        (tmp_path / damaged).write_bytes((tmp_path / damaged).read_bytes()[:9])
        assert [reopened().resumed for _ in range(2)] == [None, None]
    else:
        assert reopened().resumed == checkpoint


@pytest.mark.parametrize(
    ("content", "cause"), [('{"format": 1', "damaged"), ('{"format": 2}', "newer format")]
)
def test_a_result_that_cannot_be_read_is_refused(tmp_path, content, cause):
    (tmp_path / layout.RESULT).write_text(content)
    with pytest.raises(byzopt.ScenarioError, match=cause):
        layout.read_result(tmp_path)
