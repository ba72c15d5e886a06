"""A member runs only the bundles of its own build."""

import json
import os

import pytest

from byzopt_model import installation
from byzopt_model.bundle import AgentBundle
from byzopt_model.bundle_folder import Endpoint, explain_start_failure, read_bundle, write_bundle
from byzopt_model.errors import ScenarioError
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from tests.byzopt.report.folders import edit
from tests.scenarios import cli, coded


@pytest.fixture
def bundle(tmp_path):
    agent = build_cluster(make_plan(coded())).agents[0]
    write_bundle(tmp_path, agent, Endpoint("127.0.0.1:0", "127.0.0.1"))
    assert read_bundle(tmp_path, AgentBundle)[0].name == "0"
    return tmp_path


def test_a_member_names_both_builds_and_does_not_blame_what_it_cannot_decode(bundle):
    edit(bundle / "writer.json", build="0123456789ab")
    (bundle / "bundle.msgpack").write_bytes(b"of another schema")

    done = cli("agent", bundle, env=os.environ | {"BYZOPT_LOG": "json"})

    message = json.loads(done.stderr)["message"]
    assert done.returncode == 2 and "another build of byzopt (0123456789ab" in message
    assert installation.this_build() in message


def test_a_bundle_from_before_builds_were_recorded_is_refused(bundle):
    (bundle / "writer.json").unlink()

    with pytest.raises(ScenarioError, match=r"another build .*`byzopt prepare` again"):
        read_bundle(bundle, AgentBundle)


def test_one_changed_byte_makes_another_build(monkeypatch):
    source = installation.source_files()
    source["byzopt_agent/agent.py"] += b" "
    ours = installation.this_build()
    monkeypatch.setattr(installation, "source_files", lambda: source)

    assert installation.this_build.__wrapped__() != ours


def test_another_python_is_named_beside_a_plugin_s_error(bundle, monkeypatch):
    assert explain_start_failure(SyntaxError("bad"), bundle) == "bad"
    edit(bundle / "writer.json", python="3.99")
    monkeypatch.setenv("BYZOPT_CONTAINER", "1")

    assert "prepared under 3.99. Set BASE_IMAGE" in explain_start_failure(
        SyntaxError("bad"), bundle
    )
