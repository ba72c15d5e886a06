"""The example that the page on learning ends with."""

import importlib
import re
import subprocess
import sys

import pytest

from byzopt.api.load import EXAMPLES

pytestmark = pytest.mark.torch


def test_quorum_learns_the_same_weights_with_and_without_the_adversary(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    digits = importlib.import_module("digits")
    accuracy, attacked = digits.train_exactly(tmp_path / "with")
    _, without = digits.train_exactly(tmp_path / "without", adversary=[])
    assert accuracy > 0.95 and attacked.tolist() == without.tolist()


def test_a_short_copy_runs_and_the_adversary_defeats_only_the_mean(tmp_path):
    script = (EXAMPLES / "digits.py").read_text().replace("rounds=200", "rounds=12")
    (tmp_path / "copy_of_digits.py").write_text(script.replace("[0, 1, 2]", "[0]"))
    command = [sys.executable, "copy_of_digits.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    learnt = [float(percent) > 50 for percent in re.findall(r"([\d.]+)%", done.stdout)]
    assert learnt == [False, True, True, True], done.stderr
    assert done.stdout.endswith("True\n") and (tmp_path / "digits/sweep/report.html").exists()
