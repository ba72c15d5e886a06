"""Users' text stays text in a CSV file, however a spreadsheet splits it."""

import csv
import io

from hypothesis import example, given
from hypothesis import strategies as st

from byzopt_formats.runs.spreadsheet import from_cell
from byzopt_formats.runs.storage import csv_lines


@given(st.text("a=+-@;,'\" \t\r\n", max_size=8))
@example("a\r=1+1")
@example("b;=2+2;")
def test_no_cell_begins_a_formula_and_the_text_round_trips(name):
    text = csv_lines([["first", name, "last"]]).decode()
    [[_, cell, _]] = csv.reader(io.StringIO(text, newline=""))
    assert from_cell(cell) == name
    for separator in ",;\t":
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
        assert not any(each.lstrip().startswith(tuple("=+-@")) for row in rows for each in row)
