"""The manual's pictures of simulated runs: `python -m tools.pictures`. It needs Chromium."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import byzopt
from byzopt.api.load import DEMO, EXAMPLES
from byzopt.report.plot_style import BLUE, GREY, RED, canvas, logarithmic, styled
from byzopt.report.write import write_report

DOCS = Path(__file__).parent.parent / "docs"

ALGORITHMS = {"algorithm": ["quorum", "coded", "trimmed"]}
SEEDS = {"seed": range(30)}
STUDIES = {
    "heavy_tails": (
        ALGORITHMS | {"network.jitter.shape": [3, 1.5, 1.1]} | SEEDS,
        {"round-time-distribution": "tails-rounds", "error-by-time": "tails-error"},
    ),
    "uplinks": (
        {"algorithm": ["quorum", "coded"], "graph.n": [10, 20], "f": [1, 2, 3]},
        {"against-3-round_ms_mean": "uplinks"},
    ),
    "straggler": (
        ALGORITHMS | {"network.host.0.compute_ms": [5, 50, 500]} | SEEDS,
        {"against-2-solved_s": "straggler"},
    ),
}
"""By example: the keys that vary, and the name in the manual of each figure."""


def averaging_against_byzopt() -> Figure:
    """Fits rent against area on seven agents, varying only the algorithm and the adversary."""
    table = EXAMPLES / "regression.csv"
    fit = byzopt.Scenario(
        rounds=40,
        graph={"kind": "complete", "n": 7},
        problem={"data": table, "features": ["area_m2"], "target": "rent"},
        step={"size": 0.5},
        adversary=[{"agent": 3, "kind": "constant", "value": 400}],
    )
    averaging = {"algorithm": "robust", "aggregator.kind": "mean"}
    runs = (
        ("plain averaging, no attack", GREY, 6, averaging | {"adversary": []}),
        ("plain averaging, under attack", RED, 2, averaging),
        ("byzopt, same attack", BLUE, 2, {}),
    )
    figure, (fits, errors) = canvas(8, 2.7, columns=2)
    area, rent = np.loadtxt(table, delimiter=",", skiprows=1, usecols=(0, 3), unpack=True)
    fits.scatter(area, rent, s=9, color="#52606d", zorder=3)
    ends = np.array([area.min(), area.max()])
    for label, colour, width, changes in runs:
        result = byzopt.run(byzopt.load(fit, changes), "sim")
        slope, intercept = result.answer
        fits.plot(ends, slope * ends + intercept, color=colour, linewidth=width)
        rounds = [row["round"] for row in result.history]
        error = [row["error"] for row in result.history]
        errors.plot(rounds, error, color=colour, linewidth=width, label=label)
    fits.set(title="The line that seven agents fit", xlabel="area, m²", ylabel="rent")
    errors.set(title="Distance to the optimum", xlabel="round")
    logarithmic(errors, "y")
    errors.legend(frameon=False, loc="lower left")
    return figure


def latency_studies(scratch: Path) -> None:
    """Runs the sweeps of the latency guide, and copies the figures that it shows."""
    for name, (vary, figures) in STUDIES.items():
        byzopt.sweep(EXAMPLES / f"{name}.toml", vary, out=scratch / name, figures="svg")
        for figure, picture in figures.items():
            shutil.copy(scratch / name / "figures" / f"{figure}.svg", DOCS / f"{picture}.svg")


def screenshot(folder: Path, headings: list[str], name: str) -> None:
    """Captures a folder's report, from the first of these headings to the last."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1100, "height": 800})
        page.goto(write_report(folder).as_uri())
        first, last = (
            page.get_by_role("heading", name=heading).locator("..").bounding_box()
            for heading in (headings[0], headings[-1])
        )
        assert first and last
        first["height"] = last["y"] + last["height"] - first["y"]
        page.screenshot(path=DOCS / name, clip=first, full_page=True)


def report_screenshot(scratch: Path) -> None:
    """The demo, with a delay."""
    network = {"network": {"delay_ms": 20, "jitter_ms": 15}}
    byzopt.run(byzopt.load(DEMO, network), "sim", out=scratch / "demo")
    screenshot(scratch / "demo", ["Solved from", "The agents' paths"], "report.png")


def lanes_screenshot(scratch: Path) -> None:
    """One fault of each sort, far enough apart to see what each costs."""
    scenario = byzopt.Scenario(
        f=2,
        rounds=250,
        graph={"kind": "complete", "n": 7},
        problem={"functions": [{"kind": "quadratic", "center": 2}]},
        step={"size": 0.1},
        network={"delay_ms": 20, "jitter_ms": 10},
        adversary=[{"agent": 6, "kind": "constant", "value": 50, "from_round": 45}],
        fault=[
            {"kind": "partition", "groups": [[0, 1, 2], [3, 4, 5, 6]], "at_s": 2.5, "for_s": 9},
            {"kind": "pause", "agent": 2, "at_s": 20, "for_s": 15},
            {"kind": "restart", "agent": "coordinator", "at_s": 38, "for_s": 4},
            {"kind": "cut", "from": 3, "to": 0, "at_s": 46, "for_s": 5},
            {"kind": "kill", "agent": 5, "at_s": 55},
        ],
    )
    byzopt.run(scenario, "sim", out=scratch / "faults")
    screenshot(scratch / "faults", ["Faults and recovery"], "lanes.png")


def main() -> None:
    with TemporaryDirectory() as scratch:
        report_screenshot(Path(scratch))
        latency_studies(Path(scratch))
        lanes_screenshot(Path(scratch))
    with styled():
        averaging_against_byzopt().savefig(DOCS / "one-liar.png", dpi=130)


if __name__ == "__main__":
    main()
