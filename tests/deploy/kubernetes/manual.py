"""The examples in the manual, which the tests use as they stand."""

import re
from pathlib import Path

MANUAL = Path(__file__).parents[3] / "docs/kubernetes.md"


def role_in_the_manual():
    return _example("kind: Role")


def patch_in_the_manual():
    return _example("tolerations")


def _example(phrase):
    examples = re.findall(r"^```yaml\n(.*?)^```", MANUAL.read_text(), re.M | re.S)
    (example,) = (each for each in examples if phrase in each)
    return example
