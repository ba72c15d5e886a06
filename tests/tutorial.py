"""Follows a page of the manual: saves its files, runs its commands and compares their output."""

import os
import re
import shlex
import subprocess
from pathlib import Path

from tests.scenarios import BYZOPT

DOCS = Path(__file__).parent.parent / "docs"
PAGE = (DOCS / "tutorial.md").read_text()
_FILE = r"Save\sthis\sas\s`(.*?)`.*?^```\w+\n(.*?)^```"


def steps(heading, page=PAGE):
    """Each block of commands under a heading, with the output that the page shows after it."""
    section = re.search(rf"^#+ {heading}\n(.*?)^##", page, re.M | re.S)[1]
    pairs = []
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", section, re.M | re.S):
        if language == "sh":
            pairs.append([text, ""])
        elif language == "text":
            pairs[-1][1] = text
    assert pairs
    return pairs


def missing_line(output, shown):
    """The lines of `shown` appear in order. `...` matches any text, and spacing is ignored."""
    printed = (" ".join(line.split()) for line in output.splitlines())
    for line in filter(str.strip, shown.splitlines()):
        pattern = ".*".join(map(re.escape, " ".join(line.split()).split("...")))
        if line != "..." and not any(re.fullmatch(pattern, each) for each in printed):
            return line
    return None


def assert_shows(output, shown):
    assert missing_line(output, shown) is None, output


class Reader:
    def __init__(self, folder, page=PAGE):
        self.folder = folder / "study"
        self.folder.mkdir()
        command = folder / "bin/byzopt"
        command.parent.mkdir()
        command.write_text(f'#!/bin/sh\nexec {shlex.join(BYZOPT)} "$@"\n')
        command.chmod(0o755)
        self._environment = os.environ | {"PATH": f"{command.parent}:{os.environ['PATH']}"}
        for name, text in re.findall(_FILE, page, re.M | re.S):
            (self.folder / name).write_text(text)

    def start(self, commands):
        return subprocess.Popen(
            ["bash", "-ec", commands],
            cwd=self.folder,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def follow(self, commands, shown=""):
        with self.start(commands) as shell:
            assert_shows(shell.communicate()[0], shown)
        expected_status = 1 if shown.startswith("unsolved") else 0
        assert shell.returncode == expected_status, commands

    def run_first_step(self):
        self.follow(*steps("1. Fit a table")[0])
