"""Which lines of the `requirements.txt` beside a scenario reach the image."""

import pytest

from byzopt_deploy.containers.recipe import plugin_requirements
from byzopt_model.errors import ScenarioError
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_planner.scenario.toml import read_scenario
from tests.scenarios import coded, write

SILENT = "from byzopt import Adversary\nclass Silent(Adversary): pass\n"


def requirements_from(folder, text, kind="silent.py:Silent"):
    (folder / "silent.py").write_text(SILENT)
    (folder / "requirements.txt").write_text(text)
    file = write(coded(), folder / "scenario.toml")
    file.write_text(f'{file.read_text()}\n[[adversary]]\nagent = 4\nkind = "{kind}"\n')
    return plugin_requirements(build_cluster(make_plan(read_scenario(file))))


def test_byzopt_itself_stands_for_the_libraries_of_its_extras(tmp_path):
    text = "# mine\nByzopt[torch]==0.1\nbyzopt-extras ; os_name == 'posix'  # why\n\n"

    torch, other = requirements_from(tmp_path, text).splitlines()

    assert torch.startswith("torch>=") and other == "byzopt-extras ; os_name == 'posix'"


def test_without_plugins_the_file_is_ignored(tmp_path):
    assert requirements_from(tmp_path, "-e .\njupyter\n", kind="split") == ""


@pytest.mark.parametrize("line", ["-r more.txt", "-e .", "./mine.whl", "mine @ file:///mine"])
def test_a_local_file_is_refused_with_its_line(line, tmp_path):
    with pytest.raises(ScenarioError) as refusal:
        requirements_from(tmp_path, f"numpy\n{line}\n")

    error = refusal.value
    assert (error.file.name, error.place) == ("requirements.txt", "line 2")
    assert "WHEELS" in error.remedy
