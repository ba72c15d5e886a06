"""Matrix Market's coordinate form, which would else pass for an edge list with a wrong edge."""

from byzopt_formats.readers.graphs.draft import SMALLER, Draft
from byzopt_formats.readers.numerals import is_integer
from byzopt_model.errors import ScenarioError
from byzopt_model.limits import AGENTS


def recognises(text: str) -> bool:
    return text[:100].lstrip("%\n ").casefold().startswith("matrixmarket")


def read(text: str) -> Draft:
    banner = text.lstrip().partition("\n")[0].casefold()
    lines = enumerate(map(str.split, text.split("\n")), 1)
    rows = [(f"line {line}", cells) for line, cells in lines if cells and cells[0][0] != "%"]
    place, size = rows[0] if rows else ("", [])
    if len(size) != 3 or size[0] != size[1] or not all(map(is_integer, size)):
        cause = "it is not a square matrix in coordinate form"
        raise ScenarioError(cause, "Give `n n entries`, then one entry on each line.", place)
    AGENTS.enforce(int(size[0]), SMALLER, place)
    if int(size[2]) != len(rows) - 1:
        cause = f"it announces {size[2]} entries but has {len(rows) - 1}"
        raise ScenarioError(cause, "Is the file cut short?", place)
    draft = Draft()
    for agent in range(1, int(size[0]) + 1):
        draft.declare(str(agent))
    for place, cells in rows[1:]:
        draft.connect(cells[0], cells[1] if cells[1:] else None, "general" not in banner, place)
    return draft
