"""The members' logs tell the story of a real run."""

import json
import os
import re

import pytest

import byzopt
from byzopt_model.installation import source_files
from tests.scenarios import cli_json, coded, write
from tests.tutorial import DOCS


def test_the_logs_of_a_run_with_a_restart_and_a_byzantine_agent(tmp_path):
    names = ["a", "b", "c\u2028c", "d", "e", "f", "g"]
    scenario = coded(
        f=2,
        rounds=12,
        graph={"edges": [[one, other] for one in names for other in names if one != other]},
        adversary=[{"agent": names[2], "kind": "constant"}],
        fault=[{"agent": "b", "kind": "restart", "round": 3, "rounds": 3}],
    )
    file = write(scenario, tmp_path / "study.toml")
    out = tmp_path / "out"
    cli_json("run", file, "--out", out, env=os.environ | {"BYZOPT_LOG": "json"})

    def entries(name):
        return [json.loads(line) for line in (out / name).read_bytes().splitlines()]

    events = entries("events.jsonl")
    kinds = {event["kind"] for event in events}
    assert kinds >= {"started", "fault", "out", "healed", "recovered", "detected", "ended"}
    logged = [entry for entry in entries("logs/coordinator.log") if entry["kind"] in kinds]
    assert len(logged) == len(events)
    assert all(event.items() <= entry.items() for event, entry in zip(events, logged, strict=True))
    accusations = [entry for entry in entries("logs/agent-0.log") if entry["kind"] == "accusing"]
    assert [(each["member"], each["agents"]) for each in accusations] == [("agent-0", [names[2]])]
    assert [entry["kind"] for entry in entries("logs/agent-1.log")].count("listening") == 2


@pytest.mark.slow
def test_an_agent_logs_the_faults_that_concern_it(tmp_path):
    fault = {"kind": "cut", "from": 1, "to": "coordinator", "round": 3, "for_s": 0.5}
    file = write(coded(fault=[fault], network={"delay_ms": 10}), tmp_path / "study.toml")
    cli_json("run", file, "--out", tmp_path / "out", env=os.environ | {"BYZOPT_LOG": "json"})

    def kinds(member):
        lines = (tmp_path / f"out/logs/{member}.log").read_text().splitlines()
        return [json.loads(line)["kind"] for line in lines]

    assert [kind for kind in kinds("agent-1") if kind in ("fault", "healed")] == ["fault", "healed"]
    assert "fault" not in kinds("agent-0")


def test_the_manual_lists_every_kind_that_a_member_logs():
    source = b"".join(source_files().values()).decode()
    logged = set(re.findall(r'log_event\(\s*"(\w+)"', source))
    table = re.search(
        r"^\| Member \| Kinds.*?\n\n", (DOCS / "operations.md").read_text(), re.M | re.S
    )

    assert logged == set(re.findall(r"`(\w+)`", table[0])) - {"warning", "error", "dropped", "log"}


def test_the_launcher_is_told_that_its_members_are_another_build(monkeypatch):
    """As when byzopt is upgraded under a notebook."""
    monkeypatch.setattr("byzopt_model.bundle_folder.this_build", lambda: "0123456789ab")

    with pytest.raises(RuntimeError, match=r"another build of byzopt .* restart that"):
        byzopt.run(coded())
