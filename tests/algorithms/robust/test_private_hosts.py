"""Private tables on `--hosts`: each file is only where its agent runs, and no row leaves."""

import json
import subprocess

import numpy as np
import pytest

import byzopt
from tests.deploy.test_hosts import HOSTS, free_port
from tests.scenarios import BYZOPT, cli_json, write

ROUNDS = 15
SIZE = 0.3


def descent(tables):
    """Each site has the same weight, and the last one negates its target."""
    x = np.zeros(3)
    for _ in range(ROUNDS):
        gradients = []
        for table, sign in zip(tables, (1, 1, 1, -1), strict=True):
            design = np.column_stack([table[:, :2], np.ones(len(table))])
            gradients.append(design.T @ (design @ x - sign * table[:, 2]) / len(table))
        x = x - SIZE * np.sort(gradients, axis=0)[1:3].mean(axis=0)
    return x


@pytest.mark.slow
def test_each_file_is_needed_only_on_its_host_and_no_row_leaves_it(tmp_path):
    rng = np.random.default_rng(0)
    launcher = tmp_path / "launcher"
    port = free_port()
    tables = [rng.normal(size=(rows, 3)) for rows in (5, 8, 13, 6)]
    launcher.mkdir()
    coordinator, *agents = [f"{host}:{port}" for host in HOSTS[:5]]
    hosts = f'coordinator = "{coordinator}"\nagents = {json.dumps(agents)}'
    (launcher / "hosts.toml").write_text(hosts)
    scenario = byzopt.Scenario(
        algorithm="robust",
        audit=False,
        rounds=ROUNDS,
        graph={"kind": "complete", "n": 4},
        problem={"data": launcher / "site-{part}.csv", "features": ["a", "b"], "target": "y"},
        step={"size": SIZE},
        adversary=[{"agent": 3, "kind": "label_flip"}],
    )
    write(scenario, launcher / "study.toml")
    prepare = ("prepare", "study.toml", "--hosts", "hosts.toml", "--out", "bundles")
    assert cli_json(*prepare, cwd=launcher)[0] == 0

    commands = {"coordinator": ["coordinator", "bundle", "--out", "run"]}
    commands |= {f"agent-{agent}": ["agent", "bundle"] for agent in range(4)}
    for member in commands:
        (tmp_path / member).mkdir()
        (launcher / "bundles" / member).rename(tmp_path / member / "bundle")
    sites = [tmp_path / f"agent-{agent}" / f"site-{agent}.csv" for agent in range(4)]
    for site, table in zip(sites, tables, strict=True):
        np.savetxt(site, table, "%.17g", ",", header="a,b,y", comments="")
    members = [
        subprocess.Popen([*BYZOPT, *command], cwd=tmp_path / member)
        for member, command in commands.items()
    ]
    try:
        assert [member.wait() for member in members] == [0] * 5
    finally:
        for member in members:
            member.kill()

    result = json.loads((tmp_path / "coordinator/run/result.json").read_text())
    assert (result["verdict"], result["lost"], result["audited"]) == ("finished", [], False)
    assert result["answer"] == pytest.approx(descent(tables))
    others = [file for file in tmp_path.rglob("*") if file.is_file() and file not in sites]
    written = b"".join(file.read_bytes() for file in others)
    for cell in np.concatenate(tables).flat:
        assert cell.tobytes() not in written and f"{cell:.17g}"[:12].encode() not in written
