"""Bandwidth traces in Mahimahi's format: a line for each 1,500 bytes, with its time in ms."""

import re
import sys
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from byzopt_formats.readers.content import Text, read_content
from byzopt_formats.readers.memory import lines_of
from byzopt_formats.readers.network.durations import MAX_MS
from byzopt_formats.readers.numerals import number
from byzopt_formats.readers.options import FROM_CONTENT
from byzopt_formats.readers.text import errors_in_file
from byzopt_model.errors import ScenarioError, counted
from byzopt_model.limits import enforce_memory

_FORM = "Give a line for each 1,500 bytes that may pass, with its time as a whole number of ms."
_COMMENT = r"#(?![A-Z/0]++[!?]?\n|N/A)[^\n]*+"
"""A spreadsheet's error, such as #N/A, is not a comment."""
# The first alternative is the usual line, and is much faster.
_VALID_LINES = re.compile(rf"(?:[0-9]{{1,18}}+\n|[ \t]*+[0-9]{{0,18}}+[ \t]*+(?:{_COMMENT})?\n)*+")
_LINE_BYTES = 20


def read_trace(path: Path) -> NDArray[np.int64]:
    """The times in ms, never decreasing. The trace wraps at the last, which is positive."""
    with errors_in_file(path):
        content = read_content(path, FROM_CONTENT)
        if not isinstance(content, Text):
            raise ScenarioError("it is not a text file", _FORM)
        text = _without_comments(content.text + "\n")
        if text.isspace():
            raise ScenarioError("it holds no times", _FORM)
        times = np.fromstring(text, dtype=np.int64, sep="\n")
        _check_times(times, text)
        return times


def _without_comments(text: str) -> str:
    """Also refuses any line that is not a time, since numpy would not say which it is."""
    lines = text.count("\n")
    estimate = lines * _LINE_BYTES + 3 * sys.getsizeof(text)
    enforce_memory(estimate, f"reading {counted(lines, 'line')}", "Use a shorter trace: it wraps.")
    valid = _VALID_LINES.match(text)
    end = valid.end() if valid else 0
    if end < len(text):
        shown = text[end : text.index("\n", end)].strip()[:40]
        fault = "is negative" if number(shown) < 0 else "is not a time in whole ms"
        line = text.count("\n", 0, end) + 1
        raise ScenarioError(f"{shown!r} {fault}", _FORM, f"line {line}")
    return re.sub(r"#[^\n]*+", "", text)


def _check_times(times: NDArray[np.int64], text: str) -> None:
    decreases = times[1:] < times[:-1]
    if decreases.any():
        index = int(decreases.argmax()) + 1
        cause = f"the time decreases from {times[index - 1]} to {times[index]} ms"
        remedy = "Give times since the start in order, and not intervals or rates."
    elif times[-1] > MAX_MS:
        index = int((times > MAX_MS).argmax())
        cause = f"the time {times[index]} is later than {MAX_MS:,} ms"
        remedy = "Give times in ms since the start of the trace."
    elif times[-1] == 0:
        index = len(times) - 1
        cause = "the trace ends at 0 ms, so it has no duration"
        remedy = "End it with a positive time, at which it wraps."
    else:
        return
    filled = (line for line, content in enumerate(lines_of(text), 1) if content.strip())
    raise ScenarioError(cause, remedy, f"line {next(islice(filled, index, None))}")
