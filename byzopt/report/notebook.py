"""A run's result in a notebook: its summary and its curve."""

from collections.abc import Iterable, Mapping
from typing import Any

from byzopt.report.drawing import styled
from byzopt.report.page import render
from byzopt.report.run_page import summary_page
from byzopt.report.run_record import record_of
from byzopt_formats.runs.result import RunResult


def notebook_view(result: RunResult, history: Iterable[Mapping[str, Any]]) -> str:
    with styled():
        return render(summary_page(record_of(result, history)), "notebook.html")
