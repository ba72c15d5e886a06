"""Bandwidth traces and delay samples."""

import gzip
import io

import numpy as np
import openpyxl
import pytest

from byzopt_formats.readers.network import read_samples, read_trace
from byzopt_model.errors import ScenarioError


def refusal(read, path):
    with pytest.raises(ScenarioError) as caught:
        read(path)
    assert caught.value.file == path
    assert caught.value.remedy
    return caught.value


@pytest.mark.parametrize(
    "content",
    [
        "0\n3\n3\n10\n",
        "0\r\n3\r\n3\r\n010",
        "# 2 drives\n\n 0\n3 # 1 burst\n3\t\n10\n\n",
        "0\n3\n3\n10\n".encode("utf-16"),
        gzip.compress(b"0\n3\n3\n10\n", mtime=0),
    ],
)
def test_a_trace_keeps_every_opportunity(file, content):
    times = read_trace(file(content))
    assert times.dtype == np.int64
    assert times.tolist() == [0, 3, 3, 10]


@pytest.mark.parametrize(
    ("content", "place", "cause"),
    [
        ("", "", "no times"),
        ("# 5\n \n", "", "no times"),
        ("1\n\n# c\n5\n4\n9\n", "line 5", "decreases from 5 to 4"),
        ("0\n0\n", "line 2", "no duration"),
        ("1\n-2\n", "line 2", "negative"),
        ("1\n2.5\n", "line 2", "whole ms"),
        ("1\n2 3\n", "line 2", "whole ms"),
        ("1\ninf", "line 2", "whole ms"),
        ("1\n#N/A\n3\n", "line 2", "whole ms"),
        ("1\n" + "9" * 30, "line 2", "whole ms"),
        ("1\n1700000000000\n1700000000001\n", "line 2", "later than"),
    ],
)
def test_a_malformed_trace_is_refused(file, content, place, cause):
    error = refusal(read_trace, file(content))
    assert error.place == place
    assert cause in error.cause


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("1.5\n0\n20\n1.5", ""),
        ("# measured\n\n1.5\n0 # idle\n2e1\n 1.5\n", ""),
        ('"delay"\r\n"1.5"\r\n"0"\r\n"20"\r\n"1.5"\r\n', ""),
        ("1.5ms\n0 s\n20000 µs\n1.5\n", ""),
        (gzip.compress("1.5\n0\n20\n1.5".encode("utf-16"), mtime=0), ""),
        ("x\n1.5\n0\n20\n1.5\n", "'x' on line 1 as a title"),
        ("delay_us\n1500\n0\n20000\n1500\n", "by 0.001"),
        ("delay (microsecond)\n1500\n0\n20000\n1500\n", "by 0.001"),
        ("# delays in seconds\n0.0015\n0\n0.02\n0.0015\n", "by 1000"),
        ("sep=;\ndelay;;\n1,5;;\n;;\n0;;\n20;;\n1,500;;\n", "'1,5' as 1.5"),
        ('Lab, day 2\n""\ndelay\n1.5\n0\n20\n1.5\n', "skipped line 1"),
        ("rtt_ms\n1.5\n0\n20\n1.5\n", "round trips"),
    ],
)
def test_samples_are_read_in_ms(file, content, note):
    samples = read_samples(file(content))
    assert samples.ms.tolist() == pytest.approx([1.5, 0, 20, 1.5])
    assert [note in each for each in samples.notes] == ([True] if note else [])


def test_samples_may_be_a_workbook_or_an_array(file):
    book = openpyxl.Workbook()
    for cell in ("delay (s)", 0.25, 2):
        book.active.append([cell])
    workbook = io.BytesIO()
    book.save(workbook)
    assert read_samples(file(workbook.getvalue())).ms.tolist() == [250, 2000]
    array = io.BytesIO()
    np.save(array, [[0.25], [2]])
    assert read_samples(file(array.getvalue())).ms.tolist() == [0.25, 2]
    assert "not a text file" in refusal(read_trace, file(array.getvalue())).cause


@pytest.mark.parametrize(
    ("rows", "cause"),
    [([[1], [np.nan]], "'NaN'"), ([[1, 2]], "2 columns"), ([[1]] * 10_000, "of memory")],
)
def test_a_malformed_or_long_array_of_samples_is_refused(file, monkeypatch, rows, cause):
    monkeypatch.setenv("BYZOPT_MEMORY_GB", "0.0001")
    array = io.BytesIO()
    np.save(array, rows)
    assert cause in refusal(read_samples, file(array.getvalue())).cause


@pytest.mark.parametrize(
    ("content", "place", "cause"),
    [
        ("", "", "no delays"),
        ("delay\n", "line 1", "no delays"),
        ("1\n\n-2\n-2\n", "line 3", "negative"),
        ("nan\n1\n", "line 1", "not a finite number"),
        ("inf\n1\n", "line 1", "not a finite number"),
        ("<1\n1\n", "line 1", "not a finite number"),
        ("1\n#N/A\n", "line 2", "not a finite number"),
        ('1\n""\n', "line 2", "not a finite number"),
        ("1\ntimeout\n", "line 2", "not a finite number"),
        ("delay\ntimeout\n1\n", "line 2", "not a finite number"),
        ("1\n1000000001\n", "line 2", "longer than"),
        ("delay_s\n1000001\n", "line 2", "longer than"),
        ("12 km\n1\n", "line 1", "not a unit"),
        ("1\n5%\n", "line 2", "not a unit"),
        ("delay [ticks]\n1\n", "line 1", "not a unit"),
        ("seq,delay\n7,5\n", "line 1", "several columns"),
        ("5\n10 200\n", "line 2", "several columns"),
        ("7,5.5\n", "line 1", "several columns"),
        ("1,15\n2,17\n3,12\n", "line 1", "row number"),
        ("5\n1,234\n", "line 2", "decimals or thousands"),
        ("1.5\n2,5\n", "line 2", "decimal comma"),
    ],
)
def test_malformed_samples_are_refused(file, content, place, cause):
    error = refusal(read_samples, file(content))
    assert error.place == place
    assert cause in error.cause


@pytest.mark.parametrize("read", [read_trace, read_samples])
def test_a_long_file_is_refused_before_it_is_parsed(file, monkeypatch, read):
    monkeypatch.setenv("BYZOPT_MEMORY_GB", "0.0001")
    read(file("1\n" * 100))
    assert "of memory" in refusal(read, file("1\n" * 10_000)).cause
