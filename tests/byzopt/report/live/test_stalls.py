"""What the live page says of a run that commits no rounds."""

import socket
import time

import pytest

from byzopt.report.event_tables import event_table
from byzopt.report.live import page as module
from byzopt.report.live import server
from byzopt.report.live.page import live_page
from byzopt.report.run_record import read_run
from byzopt_formats.runs.events import Cause, Fault, Healed, Out, Retry
from tests.byzopt.report.folders import age, edit, log

WAITING = "waiting for agents 0 and 1"


@pytest.fixture
def live(folder, monkeypatch):
    """The run is in round 11 of 99. No plot is drawn, since they take most of the time."""
    edit(folder / "result.json", verdict="interrupted")
    edit(folder / "status.json", phase="running", rounds=99)
    monkeypatch.setattr(module, "graph_plot", lambda run: None)
    monkeypatch.setattr(module, "curve_sections", lambda run: [])
    monkeypatch.setattr("byzopt.report.run_page.lanes_plots", lambda *arguments: [])
    return folder


def test_a_stall_is_named_with_its_duration_and_the_faults_in_effect(live):
    # Round 11 has committed, but its row is not yet in the history.
    log(
        live,
        Fault("pause", "4", id=0, round=2, time=0.3),
        Healed("pause", "4", id=0, round=3, time=0.5),
        Fault("partition", groups=[["0", "1"], ["2", "3"]], id=1, for_s=90, round=12, time=2.1),
    )
    edit(live / "status.json", waiting=WAITING)
    age(live / "history.csv", 72)
    page = live_page(live)
    assert page.headline == f"Stalled for 1 min 12 s in round 12 of 99: {WAITING}"
    assert page.warnings == ["In effect: partition into 0, 1 | 2, 3 (from round 12, for 90 s)"]


def test_a_wait_no_longer_than_a_usual_round_is_not_a_stall(live):
    edit(live / "status.json", waiting=WAITING)
    history = live / "history.csv"
    header, *rows = (line.split(",") for line in history.read_text().splitlines())
    for row in rows:
        row[header.index("round_ms")] = "60000"
    history.write_text("".join(",".join(row) + "\n" for row in [header, *rows]))
    age(history, 50)
    assert live_page(live).headline == "Running: round 10 of 99"


@pytest.mark.parametrize(
    ("kind", "for_s", "headline"),
    [
        ("pause", 60, "Stalled for 40 s in round 11 of 99: the coordinator is paused"),
        ("pause", None, "Stalled for 40 s in round 11 of 99: the coordinator is paused"),
        ("restart", 60, "Stalled for 40 s in round 11 of 99: the coordinator is restarting"),
        ("restart", 3, "No update since round 10 of 99"),
        ("restart", None, "No update since round 10 of 99"),
        ("isolate", 60, "No update since round 10 of 99"),
    ],
)
def test_a_silent_coordinator_is_explained_only_by_a_fault_that_stops_it(
    live, kind, for_s, headline
):
    log(live, Fault(kind, "coordinator", id=0, for_s=for_s, round=11, time=2.1))
    age(live / "history.csv", 40)
    age(live / "status.json", 40)
    assert live_page(live).headline == headline


def test_the_duration_grows_although_no_file_changes(live, monkeypatch):
    log(live, Fault("pause", "coordinator", id=0, for_s=60, round=11, time=2.1))
    age(live / "history.csv", 5)
    with server.PageServer(socket.create_server(("127.0.0.1", 0)), live) as pages:
        assert b"Stalled for 5 s" in pages.page()[0]
        for clock in ("time", "monotonic"):
            later = getattr(time, clock)() + 8
            monkeypatch.setattr(time, clock, lambda later=later: later)
        assert b"Stalled for 13 s" in pages.page()[0]


def test_repetitions_share_a_row(folder):
    log(
        folder,
        Retry(1, round=10, time=1.9),
        *(Out(agent, Cause.TIMEOUT, round=11, time=3.0) for agent in "012"),
        *(Retry(attempt, round=11, time=3.0 + attempt) for attempt in range(1, 10)),
    )
    assert [row[1:] for row in event_table(read_run(folder)).rows] == [
        ("11", "attempts 1 to 9 at the round did not commit"),
        ("11", "agent 0 is out (it did not answer); likewise agents 1 and 2"),
        ("10", "attempt 1 at the round did not commit"),
    ]


def test_without_an_event_log_identical_lines_of_the_status_share_a_row(folder):
    (folder / "events.jsonl").unlink()
    edit(folder / "status.json", events=[{"round": 4, "text": "the round is repeated"}] * 9)
    assert event_table(read_run(folder)).rows == [("4", "the round is repeated (9 times)")]
