"""A sweep's statistics over seeds, and its worst case over attacks. Neither may flatter."""

import csv
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from msgspec import structs
from scipy import stats

import byzopt
from byzopt.studies.sweeps.curves import histogram
from byzopt.studies.sweeps.row import MISSING, Figures, figures_of, make_row
from byzopt.studies.sweeps.summary import estimate_in
from byzopt.studies.sweeps.tables import tables_of
from byzopt_formats.runs.result import HoldUp
from tests.scenarios import coded

CAUCHY = math.tan(0.475 * math.pi)
"""The 97.5% point of Student's t with one degree of freedom."""


@pytest.fixture
def sweep(monkeypatch, tmp_path):
    monkeypatch.setattr("byzopt.studies.sweeps.sweep.write_report", lambda folder: None)

    def sweep(scenario, vary):
        with ThreadPoolExecutor(1) as pool:
            return byzopt.sweep(scenario, vary, out=tmp_path, executor=pool, resume=True)

    return sweep


def solved(seconds, **figures):
    return Figures(verdict="solved", solved_at=1, solved_s=seconds, **figures)


def unsolved(error):
    return Figures(verdict="unsolved", error=error)


def summary_of(*runs, key="seed"):
    rows = [make_row(seed + 1, {key: seed}, figures) for seed, figures in enumerate(runs)]
    [row] = tables_of(rows, [key]).summary
    return row


def read(file):
    with file.open(newline="") as opened:
        return list(csv.DictReader(opened))


def test_each_setting_has_the_interval_of_its_seeds_also_after_more_are_added(sweep, tmp_path):
    scenario = coded(rounds=2, network={"jitter_ms": 10})
    sweep(scenario, {"seed": range(2), "network.delay_ms": [20]})
    result = sweep(scenario, {"seed": range(4), "network.delay_ms": [20, 5]})
    lines = read(tmp_path / "summary.csv")
    for delay, row, line in zip([20, 5], result.summary, lines, strict=True):
        seconds = [run["seconds"] for run in result.rows if run["network.delay_ms"] == delay]
        low, high = stats.ttest_1samp(seconds, 0).confidence_interval(0.95)
        assert low < high
        assert estimate_in(row, "seconds") == pytest.approx((np.mean(seconds), low, high, 4))
        assert (row["network.delay_ms"], row["runs"], row["solved"]) == (delay, 4, 0)
        assert (float(line["seconds.low"]), line["solved_s.mean"]) == (pytest.approx(low), "")
        assert "seed" not in line


@pytest.mark.parametrize("key", ["seed", "network.seed"])
def test_a_mean_says_how_many_runs_it_leaves_out(key):
    cut_short = Figures(verdict="failed", solved_at=1, solved_s=0.1, error=0.0)
    others = (Figures(verdict="refused"), Figures(verdict=MISSING))
    row = summary_of(solved(1), solved(3), unsolved(7), cut_short, *others, key=key)
    assert estimate_in(row, "solved_s") == pytest.approx((2, 2 - CAUCHY, 2 + CAUCHY, 2))
    assert estimate_in(row, "error") == (7, None, None, 1)
    counts = [row[name] for name in ("runs", "solved", "unsolved", "failed", "refused", "missing")]
    assert counts == [5, 2, 1, 1, 1, 1]


def test_a_run_that_diverged_after_it_reached_the_tolerance_has_no_time_to_it():
    row = summary_of(solved(3), Figures(verdict="unsolved", solved_s=1))
    assert estimate_in(row, "solved_s") == (3, None, None, 1)


@pytest.mark.parametrize(
    ("errors", "expected"),
    [
        ([math.inf, math.nan, None, 2], (2, None, None, 1)),
        ([1e200, 3e200], (2e200, (2 - CAUCHY) * 1e200, (2 + CAUCHY) * 1e200, 2)),
        ([0, 1.6e308], (0.8e308, None, None, 2)),
    ],
)
def test_every_statistic_is_finite_or_empty(errors, expected):
    assert estimate_in(summary_of(*map(unsolved, errors)), "error") == pytest.approx(expected)


def test_a_seed_that_is_listed_twice_is_no_further_evidence(sweep):
    [row] = sweep(coded(rounds=1), {"seed": [0, 0]}).summary
    assert (row["runs"], row["error.low"]) == (1, None)


def test_a_varied_key_may_have_the_name_of_a_figure_and_text_is_escaped(sweep, tmp_path):
    names = ["=a", "b", "c", "d", "e"]
    edges = [[one, other] for one in names for other in names if one != other]
    scenario = coded(graph={"edges": edges}, adversary=[{"agent": "b", "kind": "nan"}])
    sweep(scenario, {"rounds": [2], "adversary.0.agent": names[:2]})
    for name in ("summary.csv", "worst.csv"):
        line = read(tmp_path / name)[0]
        assert (line["adversary.0.agent"], line["result.rounds.mean"]) == ("'=a", "2.0")


def test_the_users_own_summary_is_kept(sweep, tmp_path):
    (tmp_path / "summary.csv").write_text("mine\n")
    with pytest.warns(UserWarning, match="summary.csv is not byzopt's"):
        sweep(coded(rounds=1), {"seed": [0]})
    assert (tmp_path / "summary.csv").read_text() == "mine\n"


def test_a_sweep_that_is_killed_leaves_no_outdated_summary(sweep, tmp_path, monkeypatch):
    def killed(*arguments):
        raise SystemExit

    sweep(coded(rounds=1), {"seed": [0]})
    monkeypatch.setattr("byzopt.studies.sweeps.sweep._simulate", killed)
    with pytest.raises(SystemExit):
        sweep(coded(rounds=1), {"seed": [0, 1]})
    assert not (tmp_path / "summary.csv").exists()


def test_the_share_is_that_of_what_held_up_most_runs():
    result = byzopt.run(coded(rounds=1), "sim")
    causes = [HoldUp("3", None, 0.9), HoldUp(None, ("0", "1"), 0.2), HoldUp(None, ("0", "1"), 0.4)]
    row = summary_of(*(figures_of(structs.replace(result, held_up_by=each)) for each in causes))
    assert (row["held_up_by"], row["held_up_by.share.runs"]) == ("edge 0 → 1", 2)
    assert row["held_up_by.share.mean"] == pytest.approx(0.3)


def worst_of(attacks, key="adversary.0.kind"):
    rows = [
        make_row(0, {key: attack, "seed": seed}, figures)
        for attack, runs in attacks.items()
        for seed, figures in enumerate(runs)
    ]
    return tables_of(rows, [key, "seed"]).worst


def finished(**figures):
    return Figures(verdict="finished", **figures)


@pytest.mark.parametrize(
    ("milder", "worse"),
    [
        ([solved(1), solved(5)], [solved(4), solved(4)]),
        ([solved(99), solved(99)], [solved(1, error=0.0), unsolved(1e-3)]),
        ([solved(1, error=0.0), unsolved(99)], [unsolved(1), unsolved(1)]),
        ([unsolved(1), unsolved(1)], [unsolved(1), unsolved(2)]),
        ([unsolved(99), unsolved(99)], [unsolved(1), unsolved(None)]),
        ([unsolved(None)], [Figures(verdict="failed")]),
        ([Figures(verdict="refused")], [solved(1)]),
        ([finished(accuracy=0.9, loss=2)], [finished(accuracy=0.8, loss=1)]),
    ],
)
def test_which_of_two_attacks_is_worse(milder, worse):
    for attacks in ({"milder": milder, "worse": worse}, {"worse": worse, "milder": milder}):
        [row] = worst_of(attacks)
        assert (row["adversary.0.kind"], row["tied"]) == ("worse", 1)


def test_the_worst_case_counts_ties_and_attacks_that_were_not_tried():
    attacks = {"[]": [solved(1)], "a": [solved(1)], "b": [Figures(verdict=MISSING)]}
    [row] = worst_of(attacks, "adversary")
    assert [row[name] for name in ("adversary", "attacks", "tied", "untested")] == ["a", 3, 2, 1]


@pytest.mark.parametrize(("key", "rows"), [("adversary[0].scale", 1), ("step.size", 0)])
def test_only_an_adversarys_key_has_a_worst_case(key, rows):
    assert len(worst_of({1: [solved(1)], 2: [solved(2)]}, key)) == rows


def test_the_histogram_is_small_and_never_shortens_a_round():
    round_ms = np.sort([0, 0, *np.random.default_rng(0).integers(1, 1000, 10_000), 1000])
    durations, counts = zip(*histogram(round_ms), strict=True)
    kept = np.repeat(durations, counts)
    assert len(durations) <= 129 and kept[-1] == 1000
    assert (round_ms <= kept).all() and (kept <= round_ms * 1000 ** (1 / 127)).all()
