"""The members' logs tell the story of a real run."""

import json
import os

from tests.scenarios import cli_json, coded, write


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
