"""An adjacency list: each line names an agent and then those that it sends to."""

import re
from collections.abc import Iterator

from byzopt_formats.readers.delimited import words
from byzopt_formats.readers.graphs.draft import Draft
from byzopt_formats.readers.graphs.edge_checks import are_attributes
from byzopt_formats.readers.grid import Row, tidy
from byzopt_model.errors import ScenarioError

_HEAD = re.compile(r'\s*+("[^"]++"|[^:,]++):(?=\s|$)')
_PHRASE = re.compile(r""""[^"]++"|'[^']++'(?![^\s,\]])|[^\s,"\[\]][^,"\[\]]*+""")
"""What stands in quotes, or else between commas."""


def is_yaml(text: str) -> bool:
    """Whether a key stands over indented keys, or a line begins with a dash."""
    block = r"\A---$|^ *+- \S|^( *+)[^\s#:][^\n:]*+: *+(?:#[^\n]*+)?\n\s*?^\1 ++[^\n#:]++:"
    return re.search(block, text[: 2**16], re.MULTILINE) is not None


def recognises(text: str) -> bool:
    """Only a colon after each first name tells this from an edge list with further columns."""
    lines = [line for _, line in _lines(text[: 2**16])][:50]
    if not lines or not all(map(_HEAD.match, lines)) or is_yaml(text):
        return False
    rows = list(map(_phrases, lines))
    sources = {_bare(source) for source, *_ in rows}
    # Under `a b: 5`, the two words are an edge and not a name.
    return all(len(words(source)) == 1 for source, *_ in rows) or any(
        not sources.isdisjoint([_bare(phrase), *phrase.split()])
        for _, *phrases in rows
        for phrase in phrases
    )


def read(text: str, is_told: bool = False) -> Draft:
    draft = Draft()
    draft.tells_direction = False
    lines = list(_lines(text))
    rows = [Row(at, phrases) for at, line in lines if (phrases := _phrases(line))]
    sources = dict.fromkeys(_bare(row.cells[0]) for row in rows)
    commas = any("," in line for _, line in lines)
    spaced = any(len(words(row.cells[0])) > 1 for row in rows)
    pairs = [(_bare(row.cells[0]), " ".join(row.cells[1:])) for row in rows]
    single = all(len(value.split()) == 1 for _, value in pairs)
    if single and not is_told and are_attributes(*map(list, zip(*pairs, strict=True))):
        cause = "it looks like keys with their values, since no neighbour has a line of its own"
        raise ScenarioError(
            cause, 'If it lists neighbours, set `format` to "adjacency".', rows[0].place
        )
    for source in sources:
        draft.mention(source)
    for row in rows:
        for phrase in row.cells[1:]:
            targets = phrase.split()
            known = [word in sources for word in targets]
            if _is_quoted(phrase) or phrase in sources or (commas and not any(known)):
                targets = [_bare(phrase)]
            elif (commas or spaced) and len(targets) > 1 and not all(known):
                cause = f"{phrase[:40]!r} may be one agent or several"
                raise ScenarioError(cause, "Put a comma between names, or quote each.", row.place)
            for target in targets:
                draft.mention(target)
                draft.connect(_bare(row.cells[0]), target, two_way=False)
    draft.check_uncut()
    return draft


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for at, line in enumerate(tidy(text).split("\n"), 1):
        if content := line.partition("#")[0].strip():
            yield at, content


def _phrases(line: str) -> list[str]:
    """The source, and the rest cut at commas and quotes. Without a colon, each word is a name."""
    if head := _HEAD.match(line):
        return [" ".join(each.split()) for each in (head[1], *_PHRASE.findall(line, head.end()))]
    return [f'"{word}"' for word in words(re.sub(r"[,\[\]]", " ", line))]


def _is_quoted(phrase: str) -> bool:
    return len(phrase) > 1 and phrase[0] == phrase[-1] and phrase[0] in "\"'"


def _bare(phrase: str) -> str:
    return phrase[1:-1].strip() if _is_quoted(phrase) else phrase
