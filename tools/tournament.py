"""Every filter against every adversary, as a Markdown table: `python -m tools.tournament`."""

import byzopt
from byzopt.api.load import EXAMPLES
from byzopt.api.progress import progress_display
from byzopt_agent.adversaries import ADVERSARIES
from byzopt_algorithms.trimmed.filters import FILTERS

ROUNDS = 1000


def cell(filter: str, adversary: str) -> str:
    """The round in which the run is solved, or else how far from the optimum it ends."""
    changes = {
        "filter.kind": filter,
        "adversary.0.kind": adversary,
        "rounds": ROUNDS,
        "stop_early": True,
        "tolerance": 1e-3,
    }
    result = byzopt.run(byzopt.load(EXAMPLES / "trimmed.toml", changes), "sim")
    if result.verdict == "solved":
        return str(result.solved_at)
    if result.error is None or result.disagreement is None:
        return "**diverged**"
    return f"**off by {max(result.error, result.disagreement):.2g}**"


def main() -> None:
    rows = [
        ["", *(f"`{kind}`" for kind in FILTERS.built_in)],
        ["---"] * (1 + len(FILTERS.built_in)),
    ]
    with progress_display("adversary", len(ADVERSARIES.built_in), True) as update:
        for done, adversary in enumerate(ADVERSARIES.built_in, 1):
            rows.append([f"`{adversary}`", *(cell(kind, adversary) for kind in FILTERS.built_in)])
            update(done)
    print("\n".join(f"| {' | '.join(row)} |" for row in rows))


if __name__ == "__main__":
    main()
