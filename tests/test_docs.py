"""The manual's links, commands and sample output match the product."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

from tests.scenarios import cli, coded, simulate
from tools import reference

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_scenario_reference_matches_the_schema():
    assert (ROOT / "docs/scenario.md").read_text() == reference.page(), "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_resolves(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])


def test_the_readme_shows_the_demos_output(tmp_path):
    def deterministic_lines(text):
        varying = ("error", "time", "a round", "held up", "results")
        return [line for line in text.splitlines() if not line.startswith(varying)]

    assert deterministic_lines(cli("run", cwd=tmp_path).stdout) == deterministic_lines(
        blocks("README.md", "text")[0]
    )


@pytest.mark.slow
def test_the_readmes_commands_run(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    lines = [line for block in blocks("README.md", "sh") for line in block.splitlines()]
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("byzopt ")
    ]
    assert len(commands) >= 5
    for command in commands:
        done = cli(*command, cwd=tmp_path)
        assert done.returncode == 0, (command, done.stderr)


def test_the_example_of_the_network_page_runs():
    keys = tomllib.loads(blocks("docs/network.md", "toml")[0])
    assert simulate(coded(**keys)).verdict == "solved"


def test_the_python_page_runs():
    names = {}
    exec(blocks("docs/python.md", "python")[0], names)
    assert names["result"].verdict == "solved"
