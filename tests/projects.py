"""A user's project on disk: a scenario, its table or its plugin, and the plugin's helpers."""

from pathlib import Path

BOWL = """
import byzopt
{head}

class Bowl(byzopt.Function):
    curvature, separable = 1.0, True

    def value(self, x):
        return ((x - {center}) ** 2).sum() / 2

    def gradient(self, x):
        return x - {center}
"""

SCENARIO = """
rounds = 3
start = 7.0
step = {{ size = 0.5 }}
graph = {{ kind = "complete", n = 4 }}
problem = {problem}
"""

LINE = "x,y\n1,3\n2,5\n3,7\n"
"""y = 2x + 1."""


def write_files(folder, files):
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text)


def with_plugin(folder, files, head="from settings import CENTER", center="CENTER", kind=None):
    """Writes a scenario whose optimum is `center`, and returns its file. Rounds halve the error."""
    kind = kind or "bowl.py:Bowl"
    problem = f'{{ functions = [{{ kind = "{kind}" }}] }}'
    plugin = {"bowl.py": BOWL.format(head=head, center=center)}
    write_files(folder, {"study.toml": SCENARIO.format(problem=problem)} | plugin | files)
    return Path(folder, "study.toml")


def with_table(folder):
    scenario = SCENARIO.format(problem='{ data = "line.csv" }')
    write_files(folder, {"study.toml": scenario, "line.csv": LINE})
    return Path(folder, "study.toml")
