"""Locates a table's header and data rows among headings, units, totals and comments."""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

from byzopt_formats.readers.grid import (
    SUMMARY,
    WHITESPACE,
    Grid,
    Row,
    even_sample,
    skipped_note,
    usual_width,
)
from byzopt_formats.readers.labels import folded
from byzopt_formats.readers.numerals import is_integer, is_number, is_word, number
from byzopt_formats.readers.tables.column import Gaps
from byzopt_model.errors import ScenarioError, counted

_ONE_CELL_EACH = (
    "Give each row one cell per column, quote a cell with the separator, or set `separator`."
)
_UNIT = re.compile(
    r"[(\[].*|\W*|°.|[kmcµμ]?(g|m|s|l|W|V|A|J|N|Pa|Hz)\d?(/\w{1,3})?|K|h|min|ppm|USD|EUR"
    r"|years?|days?|units?|int|integer|float|double|real|numeric|string|text|continuous|discrete"
)


class _RowProfile:
    """The profile of a typical row, used to recognise rows that are not data."""

    def __init__(self, rows: list[Row], separator: str, markers: Collection[str]) -> None:
        self.separator = separator
        self._markers = markers
        self._top = rows[0]
        self.width = usual_width(rows)
        sample = [row.cells for row in even_sample(rows) if len(row.cells) == self.width]
        sample = [cells for cells in sample if any(map(is_number, cells))] or sample
        columns = list(zip(*sample, strict=True))
        self.used = [index for index, cells in enumerate(columns) if any(cells)]
        self.filled = self.used[-1] + 1
        """The width without empty columns at the end."""
        self.numeric = [
            index
            for index in self.used
            if sum(map(is_number, columns[index])) >= max(sum(map(self.is_word, columns[index])), 1)
        ]
        self._texts = {
            index: set(columns[index]) - {""} for index in set(self.used) - set(self.numeric)
        }

    def is_data(self, row: Row) -> bool:
        """Whether the row is certainly data. A row with a word in a numeric column is not."""
        if len(row.cells) < self.filled or any(row.cells[self.width :]):
            return False
        if not self.numeric:
            return 2 * row.filled > len(self.used)
        cells = self.numeric_cells(row.cells)
        return 2 * sum(map(is_number, cells)) > len(cells) and not any(map(self.is_word, cells))

    def is_prose(self, row: Row) -> bool:
        """Whether the row has neither the numbers nor the text values of data rows."""
        cells = self.numeric_cells(row.cells)
        if not self.numeric or any(map(is_number, cells)) or self.shares_text(row):
            return False
        return any(map(self.is_word, cells)) or not any(cells)

    def shares_text(self, row: Row) -> bool:
        """Whether a row without numbers has a known value in every text column."""
        if len(row.cells) != self.width or any(map(is_number, row.cells)):
            return False
        # A title may also be a level of its column, but several distinct words suggest a header.
        if row is self._top and len(set(filter(self.is_word, self.numeric_cells(row.cells)))) > 1:
            return False
        return bool(self._texts) and all(
            row.cells[index] in seen for index, seen in self._texts.items()
        )

    def numeric_cells(self, cells: list[str]) -> list[str]:
        return [cells[index] for index in self.numeric if index < len(cells)]

    def is_word(self, cell: str) -> bool:
        return is_word(cell) and not (self._markers and folded(cell) in self._markers)


class Layout(NamedTuple):
    header: list[str] | None
    body: list[Row]
    """Rows of the same width as the header."""
    notes: list[str]
    gaps: Gaps = Gaps()


class Known(NamedTuple):
    """What is known of a table before it is opened, and so need not be inferred. All is folded."""

    titles: frozenset[str] = frozenset()
    """Those that its header has, if it has a header."""
    levels: frozenset[str] = frozenset()
    """Words that only a row of data has."""
    keeps_rows: bool = False
    """Whether a row without any number is data too, since it would shift the others if dropped."""

    def header_in(self, profile: _RowProfile, rows: list[Row]) -> Row | None:
        # Titles that are numbers may occur in any row of data.
        candidates = rows[:100] if any(map(is_word, self.titles)) else rows[: bool(self.titles)]
        for row in candidates:
            if self.titles <= set(map(folded, _header_cells(profile, row))):
                return row
        return None

    def is_data(self, row: Row) -> bool:
        return bool(self.levels) and not self.levels.isdisjoint(map(folded, row.cells))


def find_layout(
    grid: Grid, markers: Collection[str], wanted: Collection[str], known: Known
) -> Layout:
    """The user's missing-value `markers` and `wanted` titles must already be folded."""
    rows = [row for row in grid.rows if not row.is_comment]
    if not rows:
        raise ScenarioError("it holds no rows", "Give a table with one row per observation.")
    profile = _RowProfile(rows, grid.separator, known.levels.union(markers))
    first = next((row for row in rows if profile.is_data(row)), rows[0])
    explicit = grid.options.header
    header = None if explicit is False else known.header_in(profile, grid.rows)
    if explicit is not False and not header:
        header = _find_header(profile, grid.rows, first, wanted)
        if header and known.is_data(header) and explicit is None:
            first = header
            header = None
    if header:
        start = header.line
    else:
        start = _start_without_header(profile, rows, first, known, is_explicit=explicit is False)
    if explicit and not header:
        header = next(row for row in rows if row.line == start)
    notes = skipped_note([row for row in grid.rows if row.line < start], "above the table")
    if explicit is None and header and profile.numeric and header is first:
        notes.append(
            f"took the numbers on {first.place} as titles; otherwise set `header` to false"
        )
    elif (
        explicit is None
        and not header
        and first.cells == list(map(str, range(max(profile.width, 2))))
    ):
        notes.append(f"took {first.place} as data; if it numbers the columns, set `header`")
    below = [row for row in grid.rows if row.line >= start and row is not header]
    body = below.copy()

    def skip(what: str, unwanted: Callable[[Row], bool]) -> None:
        if matching := list(filter(unwanted, body)):
            notes.extend(skipped_note(matching, what))
            body[:] = [row for row in body if not unwanted(row)]

    skip("of comment", lambda row: row.is_comment)
    if header:
        if any(map(is_word, header.cells)) or not explicit:
            skip("like the header", lambda row: row.cells == header.cells)
        skip(
            "below the header",
            lambda row: row.line < first.line and profile.is_prose(row) and not known.is_data(row),
        )
    if not body:
        raise ScenarioError("it holds no rows of data", "Add rows below the header.")
    last = _last_line(profile, body, known)
    skip("below the table", lambda row: row.line > last)
    _check_short_rows(profile, body)
    skip("with too few cells", lambda row: len(row.cells) < profile.filled)
    titles = _column_titles(profile, header, body) if header else None
    if header and known.keeps_rows and 0 in profile.numeric and _lacks_a_title(profile, header):
        notes.append(
            f"the header on {header.place} has a title too few, so each row's first cell was taken "
            "as its name, as R writes it; if it is data, add the missing title"
        )
    width = len(titles) if titles else profile.width
    gaps = _gaps(grid, below, body, width, header.line if header else 0)
    return Layout(titles, _pad_rows(body, width), notes, gaps)


def _gaps(grid: Grid, below: list[Row], body: list[Row], width: int, header_line: int) -> Gaps:
    skipped = []
    if len(body) < len(below):
        kept = {row.line for row in body}
        # A comment with a cell for each column may be a row whose first cell starts with "#".
        may_be_row = grid.separator != WHITESPACE or width == 1
        skipped = [
            row.line
            for row in below
            if row.line not in kept
            and (not row.is_comment or (may_be_row and len(row.cells) == width))
        ]
    blank = [line for line in grid.blank if line < body[-1].line] if width == 1 else []
    # Without a header, an empty row below a heading is mere spacing.
    top = header_line or (0 if below[0] is grid.rows[0] else below[0].line)
    return Gaps(skipped, sorted(line for line in (*grid.empty, *blank) if line > top))


def _start_without_header(
    profile: _RowProfile, rows: list[Row], first: Row, known: Known, is_explicit: bool
) -> int:
    """The first line of data. Rows with stray words or gaps may precede the first clean row."""
    above = [row for row in rows if row.line < first.line]
    space_separated = profile.separator == WHITESPACE
    start = first.line
    while above and len(above[-1].cells) >= profile.filled:
        is_kept = known.keeps_rows and not any(profile.numeric_cells(above[-1].cells))
        if profile.is_prose(above[-1]) and not is_kept:
            break
        if space_separated and len(above[-1].cells) != profile.width:
            break
        start = above.pop().line
    if above and above[-1].line + 1 == start and not space_separated and not is_explicit:
        cells = above[-1].cells
        if len(cells) > 1 and all(map(is_word, cells)):
            raise _mismatch(profile, above[-1])
    return start


def _last_line(profile: _RowProfile, body: list[Row], known: Known) -> int:
    """The last line of data, above any totals and footnotes."""
    labels = {cell for row in even_sample(body[:-3] or body[:1], 2000) for cell in row.cells[:3]}
    for index in range(len(body) - 1, 0, -1):
        row = body[index]
        label = next(filter(None, row.cells))
        # A full row directly below the others is data, even if it has a word in place of a number.
        full = len(row.cells) == profile.width and all(row.cells[column] for column in profile.used)
        footnote = profile.is_prose(row) and not (full and body[index - 1].line + 1 == row.line)
        is_total = SUMMARY.fullmatch(label) and label not in labels
        if not (footnote or is_total) or folded(label) in known.levels:
            return row.line
    return body[0].line


def _check_short_rows(profile: _RowProfile, body: list[Row]) -> None:
    """A few short rows are tolerated. Many indicate wrapped rows, or several tables in one file."""
    short = [row for row in body if len(row.cells) < profile.filled]
    if len(short) == len(body) or len(short) > max(2, len(body) // 10):
        cause = f"{counted(len(short), 'row')} from here on have fewer than {profile.filled} cells"
        raise ScenarioError(cause, _ONE_CELL_EACH, short[0].place)


def _pad_rows(body: list[Row], width: int) -> list[Row]:
    for row in body:
        if len(row.cells) != width:
            if any(row.cells[width:]):
                cause = f"this row has {len(row.cells)} cells, but the table has {width} columns"
                raise ScenarioError(cause, _ONE_CELL_EACH, row.place)
            row.cells[:] = row.cells[:width] + [""] * (width - len(row.cells))
    return body


def _find_header(
    profile: _RowProfile, rows: list[Row], first: Row, wanted: Collection[str]
) -> Row | None:
    """The header at or above the `first` data row. A row with a `wanted` title is preferred."""
    plain = [row for row in rows if not row.is_comment]
    if _is_header_over_labels(profile, plain):
        return plain[0]
    if _is_data_like_header(profile, first, plain):
        return first
    above = [row for row in rows if row.line < first.line][-50:]
    widest = max(len(row.cells) for row in plain if row.line >= first.line)
    candidates: list[Row] = []
    below = first
    for row in reversed(above):
        if candidates and (row.line + 1 < below.line or row.is_comment):
            break
        cells = _header_cells(profile, row)
        narrowest = profile.filled
        if below is first and not row.is_comment:
            narrowest -= 1  # R writes no title over its row names.
        if narrowest <= len(cells) and not any(cells[widest:]) and _are_titles(profile, row, cells):
            candidates.append(row)
        elif candidates or (len(cells) < profile.filled and cells and cells[0].strip("-=_+")):
            break
        below = row
    if not candidates and _is_header_of_years(profile, first, plain):
        return first
    # On a tie, max returns the first candidate, which is the nearest to the data.
    return max(candidates, key=lambda row: _rank(_header_cells(profile, row), wanted), default=None)


def _lacks_a_title(profile: _RowProfile, header: Row) -> bool:
    return len(_header_cells(profile, header)) == profile.filled - 1


def _column_titles(profile: _RowProfile, header: Row, body: list[Row]) -> list[str]:
    titles = _header_cells(profile, header)
    while len(titles) > profile.width and not titles[-1]:
        titles = titles[:-1]
    if _lacks_a_title(profile, header):
        # R writes no title over its row names.
        labels = [row.cells[0] for row in body]
        is_sequence = all(map(is_integer, labels)) and labels == sorted(labels, key=int)
        is_unfit = len(set(labels)) < len(labels) or (0 in profile.numeric and not is_sequence)
        # One title over "3,5" and "4,25" is that of a column with decimal commas.
        if is_unfit or (len(titles) == 1 and profile.separator == ","):
            raise _mismatch(profile, header)
        titles = ["", *titles]
    return titles + [""] * (profile.width - len(titles))


def _mismatch(profile: _RowProfile, header: Row) -> ScenarioError:
    names = counted(header.filled, "name")
    cause = f"the header has {names}, but the rows have {counted(profile.filled, 'cell')}"
    return ScenarioError(cause, _ONE_CELL_EACH, header.place)


def _is_header_over_labels(profile: _RowProfile, rows: list[Row]) -> bool:
    """Whether the first row is a header because its first cell is empty and above row labels."""
    corner, *titles = rows[0].cells
    if corner or len(rows) < 4 or profile.is_prose(rows[1]):
        return False
    if not len(titles) == len(set(titles) - {""}) == profile.width - 1:
        return False
    labels = [row.cells[0] for row in rows[1:2000]]
    if len(set(labels)) < len(labels):
        return False
    if all(map(profile.is_word, titles)):
        return not profile.shares_text(rows[0])
    # Numbers after an empty cell may be data with a missing first value, unless they are ordered.
    values = list(map(number, labels))
    is_sequence = values[0] in (0, 1) and all(b == a + 1 for a, b in pairwise(values))
    labelled = all(map(profile.is_word, labels)) or (_in_order(values) and len(titles) > 3)
    return is_sequence or (labelled and len(titles) > 2 and _in_order(list(map(number, titles))))


def _in_order(values: list[float]) -> bool:
    return all(a < b for a, b in pairwise(values)) or all(a > b for a, b in pairwise(values))


def _is_header_of_years(profile: _RowProfile, first: Row, rows: list[Row]) -> bool:
    """Whether the row holds ordered years, above columns of numbers that are not years."""
    titles = profile.numeric_cells(first.cells)
    if len(titles) < 3 or not _are_years(titles) or not _in_order(list(map(number, titles))):
        return False
    below = [profile.numeric_cells(row.cells) for row in rows[:100] if row.line > first.line]
    return len(below) > 1 and not any(map(_are_years, zip(*below[:20], strict=False)))


def _are_years(cells: Sequence[str]) -> bool:
    return all(is_integer(cell) and 1800 <= int(cell) <= 2100 for cell in cells)


def _is_data_like_header(profile: _RowProfile, first: Row, rows: list[Row]) -> bool:
    """Whether a data-like row is a header: text that never recurs, or consecutive integers."""
    rest = [row.cells for row in rows[:2000] if row.line > first.line]
    if not profile.numeric:
        # A title such as "smoker" may also be a level, so the categorical columns vote.
        columns = list(zip(first.cells, *rest, strict=False))
        recurring = sum(title != "" and title in cells for title, *cells in columns)
        unique = sum(
            title not in cells and 2 * len(set(cells)) <= len(cells) for title, *cells in columns
        )
        return not recurring or unique > recurring
    titles = [cell for cell in profile.numeric_cells(first.cells) if cell]
    if first is not rows[0] or len(titles) < 2 or not all(map(is_integer, titles)):
        return False
    # A data frame's default titles are 0, 1, 2, and a wide table's are often years.
    if not all(int(later) == int(title) + 1 for title, later in pairwise(titles)):
        return False
    if int(titles[0]) != 0 and not 1900 <= int(titles[0]) <= 2100:
        return False
    below = [cell for cells in rest[:20] for cell in profile.numeric_cells(cells)]
    return not first.cells[0] or (len(titles) > 2 and not all(map(is_integer, below)))


def _are_titles(profile: _RowProfile, row: Row, cells: list[str]) -> bool:
    named = sum(map(bool, cells))
    lone = named == 1 < len(profile.used) and bool(cells[0])
    if lone or 2 * named < len(profile.used) or profile.shares_text(row):
        return False
    titles = profile.numeric_cells([""] * (profile.filled - len(cells)) + cells)
    numbers = [title for title in titles if is_number(title)]
    words = sum(map(profile.is_word, titles))
    if words > len(numbers):
        return True
    rising = all(map(is_integer, numbers)) and numbers == sorted(set(numbers), key=int)
    return words > 0 and len(numbers) > 1 and rising and int(numbers[0]) in (0, 1)


def _rank(cells: list[str], wanted: Collection[str]) -> tuple[bool, bool, int]:
    """Ranks header candidates by: a `wanted` title, not being a row of units, distinct titles.

    A row of group names has gaps or repeats. The first cell is ignored, as an index has no title.
    """
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
    named = any(folded(cell) in wanted for cell in cells)
    return named, 2 * units <= len(cells), len(set(cells[1:]) - {""})


def _header_cells(profile: _RowProfile, row: Row) -> list[str]:
    """A header's cells without any leading "#" or "Data:"."""
    lead, *rest = row.cells
    if profile.separator == WHITESPACE:
        if len(rest) == profile.width and lead.endswith(":"):
            return rest
    elif len(lead) == 1 or re.match(r"%\S", lead):
        return row.cells  # "#" and "%fat" are real titles.
    if not row.is_comment:
        return row.cells
    lead = lead.lstrip("#%/ ")
    return [lead, *rest] if lead else rest
