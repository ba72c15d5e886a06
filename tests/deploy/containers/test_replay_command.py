"""When `byzopt replay` points to a run's image. The engine's tests run that command."""

import shlex

import pytest

import byzopt
from tests.byzopt.report.folders import edit
from tests.projects import with_plugin
from tests.scenarios import cli, coded


def as_if_in(image, folder):
    edit(folder / "cluster.json", environment={"image": image, "versions": {"numpy": "0.9"}})


@pytest.fixture
def differing(tmp_path):
    result = byzopt.run(coded(rounds=2), "sim", out=tmp_path / "a, $(b)")
    history = result.folder / "history.csv"
    as_if_in("byzopt:1", result.folder)
    assert byzopt.replay(result.folder).command is None
    history.write_text(history.read_text().replace(result.history[1]["digest"], "0" * 16))
    return result.folder


def test_the_command_and_the_difference_are_printed(differing):
    *_, difference, command = cli("replay", differing).stdout.splitlines()

    assert "had numpy 0.9 (here 2." in difference
    assert f'type=bind,"src={differing}",dst=/results,readonly' in shlex.split(command)
    assert command.endswith(" byzopt:1 python -m byzopt replay /results")


def test_no_command_inside_a_container_or_for_a_name_that_is_an_option(differing, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("BYZOPT_CONTAINER", "1")
        assert byzopt.replay(differing).command is None

    as_if_in("--privileged", differing)
    assert byzopt.replay(differing).command is None


@pytest.mark.slow
def test_a_library_that_only_the_image_has(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/elsewhere.py").write_text("CENTER = 1.0")
    head = "import importlib\nCENTER = importlib.import_module('else' + 'where').CENTER"
    scenario = with_plugin(tmp_path / "study", {}, head)
    cli("run", scenario, "--runtime", "sim", "--out", tmp_path / "run", cwd=tmp_path / "site")
    as_if_in("byzopt:1", tmp_path / "run")

    done = cli("replay", tmp_path / "run")

    assert done.returncode == 2 and "elsewhere" in done.stderr and "docker run" in done.stderr
