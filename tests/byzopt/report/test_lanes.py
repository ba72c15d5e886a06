"""From a run's events to the members' lanes, and to the shading of its round times."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from byzopt.report import plot_style
from byzopt.report.axes import RoundAxis, TimeAxis, axis_for
from byzopt.report.lanes import Bar, Lane, Mark, condensed, lanes_of
from byzopt.report.lanes_plot import stacked
from byzopt.report.run_page import fault_section
from byzopt.report.run_record import read_run
from byzopt.report.shading import shade
from byzopt.report.spans import pair
from byzopt.report.timing import round_times_plot
from byzopt_formats.runs.events import (
    Cause,
    Detected,
    Fault,
    Healed,
    Lost,
    Out,
    Recovered,
    Resumed,
    Retry,
)
from tests.byzopt.report.folders import log, short_run

STORED = Path(__file__).parents[2] / "stored"


def lanes(folder):
    run = read_run(folder)
    axis = axis_for(run)
    return {lane.label: lane for lane in lanes_of(run, axis, pair(axis.events))}


def section(run):
    with plot_style.styled():
        return [part for part in fault_section(run).parts if part]


def texts(plot):
    return re.findall(r">([^<]*)</text>", plot.svg)


def test_a_run_in_which_nothing_happened_has_no_lanes(folder):
    assert section(read_run(folder)) == []


def test_each_member_has_its_own_faults_outages_and_marks(folder):
    groups = [["0"], ["1", "coordinator"]]
    log(
        folder,
        Fault("partition", groups=groups, id=0, round=2, time=0.3),
        Fault("cut", "0", "2", id=1, round=3, time=0.5),
        Retry(1, round=3, time=0.55),
        Out("0", Cause.TIMEOUT, round=4, time=0.7),
        Healed("partition", groups=groups, id=0, round=5, time=0.9),
        Healed("cut", "0", "2", id=1, round=6, time=1.1),
        Recovered("0", round=7, time=1.2),
        Detected("4", round=7, time=1.3),
        Fault("kill", "3", id=2, round=8, time=1.5),
        Out("3", Cause.STREAM_CLOSED, round=8, time=1.55),
        Lost("3", Cause.EXITED, 8, round=9, time=1.7),
    )
    drawn = lanes(folder)
    end = pytest.approx(2.0)
    assert list(drawn) == ["coordinator", "0", "1", "2", "3", "4"]
    assert drawn["coordinator"].faults == [Bar(0.3, 0.9, "partition", "side B", 1)]
    assert drawn["coordinator"].marks == [Mark(0.55, Retry)]
    assert drawn["0"] == Lane(
        "0",
        faults=[Bar(0.3, 0.9, "partition", "side A"), Bar(0.5, 1.1, "cut", "to 2")],
        out=[(0.7, 1.2)],
        marks=[Mark(1.2, Recovered)],
    )
    assert drawn["2"].faults == [Bar(0.5, 1.1, "cut", "from 0", 1)]
    assert drawn["3"].faults == [(1.5, end, "kill", "", 0)]
    assert (drawn["3"].out, drawn["3"].lost) == ([(1.55, 1.7)], [(1.7, end)])
    assert drawn["4"].marks == [Mark(1.3, Detected)]


def test_overlapping_faults_of_one_kind_are_paired_by_id_and_share_the_track(folder):
    log(
        folder,
        Fault("pause", "1", id=0, round=1, time=0.1),
        Fault("pause", "1", id=1, round=2, time=0.3),
        Healed("pause", "1", id=1, round=3, time=0.5),
        Healed("pause", "1", id=0, round=4, time=0.7),
        Fault("pause", "1", id=2, round=5, time=0.9),
        Healed("pause", "1", id=2, round=6, time=1.1),
    )
    placed = [(bar.start, bar.end, *row) for bar, *row in stacked(lanes(folder)["1"].faults)]
    assert placed == [(0.1, 0.7, 0, 2), (0.3, 0.5, 1, 2), (0.9, 1.1, 0, 1)]


def test_a_resumed_run_has_the_outages_of_its_checkpoint(folder):
    log(
        folder,
        Out("0", Cause.TIMEOUT, round=1, time=0.1),
        Recovered("0", round=4, time=0.6),
        Out("1", Cause.TIMEOUT, round=4, time=0.7),
        Fault("restart", "coordinator", id=0, round=5, time=0.9),
        Healed("restart", "coordinator", id=0, round=2, time=1.2),
        Resumed(round=2, time=1.2),
        Recovered("0", round=3, time=1.4),
    )
    drawn = lanes(folder)
    assert drawn["0"].out == [(0.1, 0.6), (1.2, 1.4)]
    assert drawn["1"].out == [(0.7, 1.2)]
    assert drawn["coordinator"].faults == [Bar(0.9, 1.2, "restart")]
    by_round = RoundAxis(read_run(folder)).events
    assert [type(event) for event in by_round] == [Out, Fault, Healed, Resumed, Recovered]


def test_time_spent_between_rounds_delays_the_later_ones(folder):
    # Round 4 ends at 0.8 s in the history, but was still under way at 5.8 s.
    log(folder, Retry(1, round=4, time=5.8))
    commits_s = TimeAxis(read_run(folder)).commits_s
    assert commits_s[:6] == pytest.approx([0.2, 0.4, 0.6, 5.8, 6.0, 6.2])


def test_a_simulated_restart_of_the_coordinator_lies_within_the_round_that_it_prolonged(tmp_path):
    restart = {"kind": "restart", "agent": "coordinator", "at_s": 1.5, "for_s": 3}
    run = read_run(short_run(tmp_path, fault=[restart]))
    assert lanes(tmp_path)["coordinator"].faults == [Bar(1.5, 4.5, "restart")]
    slowest = run.history.round_ms.argmax()
    before_s, after_s = TimeAxis(run).commits_s[slowest - 1 : slowest + 1]
    assert before_s < 1.5 and 4.5 < after_s < 6


def test_announced_faults_are_drawn_by_round_if_no_time_passes(tmp_path):
    short_run(tmp_path, network={}, fault=[{"kind": "pause", "agent": 1, "round": 3, "rounds": 4}])
    paused = lanes(tmp_path)["1"]
    assert (paused.faults, paused.out) == ([Bar(2.5, 6.5, "pause")], [(2.5, 6.5)])
    plot, table = section(read_run(tmp_path))
    assert {"round", "pause", "coordinator"} <= set(texts(plot))
    assert table.rows == [("pause of agent 1", "round 3", "4 rounds")]


def test_folders_without_an_event_log():
    # The expected rounds are those in each folder's scenario.toml and result.json.
    first = lanes(STORED / "released/coded-finished")["1"]
    assert (first.faults, first.out) == ([Bar(3.5, 6.5, "pause")], [(3.5, 6.5)])
    second = lanes(STORED / "db66c9f/coded-finished")
    assert (second["2"].faults, second["2"].out) == ([Bar(9.5, 16.5, "restart")], [(9.5, 16.5)])
    assert second["network"].faults == [Bar(6.5, 7.5, "late")]
    assert lanes(STORED / "db66c9f/lost-finished")["3"].lost == [(5.5, 24.5)]


def test_names_stay_text_and_an_agent_may_be_called_coordinator(tmp_path):
    names = ["coordinator", "</svg><script>", "$\\frac{x$", "d"]
    edges = [[one, other] for one in names for other in names if one != other]
    short_run(tmp_path, graph={"edges": edges}, problem={"functions": [{"kind": "quadratic"}]})
    log(tmp_path, Fault("cut", "coordinator", names[1], id=0, round=1, time=0.1))
    run = read_run(tmp_path)
    own, namesake, *_ = lanes_of(run, axis_for(run), pair(run.events))
    assert (len(own.faults), len(namesake.faults)) == (0, 1)
    plot, _ = section(run)
    assert {"cut to &lt;/svg&gt;&lt;script&gt;", names[2]} <= set(texts(plot))


def test_many_agents_with_the_same_history_share_a_lane():
    hundred = [Lane(str(agent)) for agent in range(100)]
    hundred[7].out = [(1, 2)]
    hundred[8].out = [(1.00001, 2.00002)]
    hundred[9].out = [(8, 9)]
    everyone = [Lane("coordinator", agents=0), *hundred]
    labels = [lane.label for lane in condensed(everyone, (0, 10))]
    assert labels == ["coordinator", "0 and 96 more", "7 and 1 more", "9"]
    labels = [lane.label for lane in condensed(everyone, (5, 10))]
    assert labels == ["coordinator", "0 and 98 more", "9"]


def test_a_thousand_faults_are_summarised_and_the_last_are_enlarged(folder):
    events = []
    for index in range(1000):
        fault = {"fault": ("pause", "isolate")[index % 2], "agent": str(index % 5), "id": index}
        events.append(Fault(**fault, round=10, time=5.0 * index))
        events.append(Healed(**fault, round=10, time=5.0 * index + 3 + index % 2))
    whole, enlarged, table = section(replace(read_run(folder), events=events))
    assert len(whole.svg) < 300_000
    assert texts(enlarged).count("pause") == texts(enlarged).count("isolate") == 6
    assert table.rows == [("isolate", "500", "4 s", "4 s"), ("pause", "500", "3 s", "3 s")]


def test_the_rounds_in_which_a_fault_was_in_effect_are_shaded(folder):
    log(
        folder,
        Fault("pause", "1", id=0, round=3, time=0.5),
        Healed("pause", "1", id=0, round=4, time=0.7),
    )
    run = read_run(folder)
    _, [axes] = plot_style.canvas(3, 3)
    axes.set_xlim(0.5, 10.5)
    shade(axes, RoundAxis(run), pair(run.events).faults)
    assert list(axes.patches[0].get_path().get_extents().intervalx) == [2.5, 4.5]
    plot = round_times_plot(run)
    shading = plot.legend[-1]
    assert shading.label == "pause" and shading.colour in plot.svg
