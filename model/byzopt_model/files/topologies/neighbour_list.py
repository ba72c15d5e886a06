"""An adjacency list: each line names an agent and then those that it sends to."""

import re

from byzopt_model.files.delimited import words
from byzopt_model.files.topologies.draft import Draft

SUFFIXES: tuple[str, ...] = (".adjlist",)


def recognises(text: str) -> bool:
    """Only a colon after each first name tells this from an edge list with further columns."""
    lines = [line for line in text[: 2**16].split("\n")[:50] if line.partition("#")[0].strip()]
    return bool(lines) and all(re.match(r"\s*+[^\s:,]++:(\s|$)", line) for line in lines)


def read(text: str) -> Draft:
    draft = Draft()
    draft.tells_direction = False
    lines = (words(re.sub(r"[,\[\]]", " ", line.partition("#")[0])) for line in text.split("\n"))
    rows = [(cells[0].removesuffix(":"), cells[1:]) for cells in lines if cells]
    for source, _ in rows:
        draft.mention(source)
    for source, targets in rows:
        for target in targets:
            draft.mention(target)
            draft.connect(source, target, two_way=False)
    draft.check_uncut()
    return draft
