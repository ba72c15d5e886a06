"""Adjacency lists: each line names an agent, followed by its out-neighbours."""

import re
from collections.abc import Iterator

from byzopt_formats.readers.delimited import words
from byzopt_formats.readers.graphs.builder import GraphBuilder
from byzopt_formats.readers.graphs.edge_checks import are_attributes
from byzopt_formats.readers.graphs.record_tags import check_tags
from byzopt_formats.readers.grid import Row, normalise_text
from byzopt_formats.readers.memory import USE_EDGE_LIST, Cost, lines_of, word_count
from byzopt_model.errors import ScenarioError

_HEAD = re.compile(r'\s*+("[^"]++"|[^:,]++):(?=\s|$)')
_PHRASE = re.compile(r""""[^"]++"|'[^']++'(?![^\s,\]])|[^\s,"\[\]][^,"\[\]]*+""")
"""Matches a quoted string, or the text between commas."""
_COST = Cost(row=500, cell=170, remedy=USE_EDGE_LIST)


def is_yaml(text: str) -> bool:
    """Whether a key is followed by indented keys, or a line begins with a dash."""
    block = r"\A---$|^ *+- \S|^( *+)[^\s#:][^\n:]*+: *+(?:#[^\n]*+)?\n\s*?^\1 ++[^\n#:]++:"
    return re.search(block, text[: 2**16], re.MULTILINE) is not None


def recognises(text: str) -> bool:
    """Requires a colon after each first name, or it could be an edge list with extra columns."""
    lines = [line for _, line in _lines(text[: 2**16])][:50]
    if not lines or not all(map(_HEAD.match, lines)) or is_yaml(text):
        return False
    rows = list(map(_phrases, lines))
    sources = {_unquoted(source) for source, *_ in rows}
    if all(len(words(source)) == 1 for source, *_ in rows):
        return True
    # In `a b: 5` the two words are an edge, so require a source to recur as a neighbour.
    return any(
        not sources.isdisjoint([_unquoted(phrase), *phrase.split()])
        for _, *phrases in rows
        for phrase in phrases
    )


def read(text: str, is_explicit: bool = False) -> GraphBuilder:
    _COST.enforce(text.count("\n"), word_count(text.replace(",", " ")), sample=(), text=text)
    builder = GraphBuilder()
    builder.states_direction = False
    lines = list(_lines(text))
    phrases = (Row(line, _phrases(content)) for line, content in lines)
    rows = [row for row in phrases if row.cells]
    sources = dict.fromkeys(_unquoted(row.cells[0]) for row in rows)
    has_commas = any("," in line for _, line in lines)
    has_spaced_names = any(len(words(row.cells[0])) > 1 for row in rows)
    keys = [_unquoted(row.cells[0]) for row in rows]
    values = [" ".join(row.cells[1:]) for row in rows]
    one_value_each = all(len(value.split()) == 1 for value in values)
    if one_value_each and not is_explicit and are_attributes(keys, values):
        cause = "it looks like keys with their values, since no neighbour has a line of its own"
        remedy = 'If it lists neighbours, set `format` to "adjacency".'
        raise ScenarioError(cause, remedy, rows[0].place)
    if len(sources) < len(rows) and not is_explicit:
        check_tags([Row(line, " ".join(cells).split()) for line, cells in rows])
    for source in sources:
        builder.ensure_node(source)
    for row in rows:
        for phrase in row.cells[1:]:
            targets = phrase.split()
            known = [word in sources for word in targets]
            if _is_quoted(phrase) or phrase in sources or (has_commas and not any(known)):
                targets = [_unquoted(phrase)]
            elif (has_commas or has_spaced_names) and len(targets) > 1 and not all(known):
                cause = f"{phrase[:40]!r} may be one agent or several"
                raise ScenarioError(cause, "Put a comma between names, or quote each.", row.place)
            for target in targets:
                builder.ensure_node(target)
                builder.add_edge(_unquoted(row.cells[0]), target, two_way=False)
    builder.check_no_split_tuples()
    return builder


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for line_number, line in enumerate(lines_of(normalise_text(text)), 1):
        if content := line.partition("#")[0].strip():
            yield line_number, content


def _phrases(line: str) -> list[str]:
    """The source, then the rest split at commas and quotes. With no colon, each word is a name."""
    if head := _HEAD.match(line):
        return [" ".join(each.split()) for each in (head[1], *_PHRASE.findall(line, head.end()))]
    return [f'"{word}"' for word in words(re.sub(r"[,\[\]]", " ", line))]


def _is_quoted(phrase: str) -> bool:
    return len(phrase) > 1 and phrase[0] == phrase[-1] and phrase[0] in "\"'"


def _unquoted(phrase: str) -> str:
    return phrase[1:-1].strip() if _is_quoted(phrase) else phrase
