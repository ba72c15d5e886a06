"""ARFF, numpy and Parquet are read, and any other binary format is named."""

import gzip
import io
import pickle
import sqlite3
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

from byzopt_formats.readers.graphs import read_graph
from byzopt_formats.readers.matrices import read_latency
from byzopt_formats.readers.tables.formats import read_columns
from byzopt_model.errors import ScenarioError

ROWS = np.array([[0.1, 1 / 3], [np.nan, 2e-300]])


def saved(save, *arrays, **named):
    stream = io.BytesIO()
    save(stream, *arrays, **named)
    return stream.getvalue()


def cells(columns):
    """The values of each usable column, by name. A missing value is None."""

    def decode(column, value):
        if np.isnan(value):
            return None
        return column.levels[int(value)] if column.levels else value

    read = {name: columns.read(index) for index, name in enumerate(columns.names)}
    return {
        name: [decode(column, value) for value in column.values]
        for name, column in read.items()
        if not column.unusable
    }


ARFF = """% A remark, with 'a quote
@RELATION 'two words'
@Attribute "wet mass" REAL
@attribute\tsite{ Åre, 'Le Roy', NA }
@attribute grade {2,10} % nominal
@attribute day date "yyyy-MM-dd"
@attribute note string
@data
1.250, Åre, 10, "2020-01-02", 'it\\'s, wet'
?,'Le Roy',2,2020-01-03,dry % a remark

{0 700, 1 NA, 3 2020-01-04, 4 dry}
"""


def test_arff_gives_its_declared_columns(file):
    columns = read_columns(file(ARFF))
    assert cells(columns) == {
        "wet mass": [1.25, None, 700],
        "site": ["Åre", "Le Roy", "NA"],
        "grade": ["10", "2", "2"],
        "note": ["it's, wet", "dry", "dry"],
    }
    assert columns.read(2).levels == ("2", "10")


@pytest.mark.parametrize("row", ["1,Åre,2", "{9 1}", "{0 1", "1,Åre,2,?,dry,{3}"])
def test_a_row_of_arff_must_fit_its_attributes(file, row):
    with pytest.raises(ScenarioError, match="line 13: this row does not fit the 5"):
        read_columns(file(ARFF + row))


@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
def test_an_array_is_read_bit_for_bit(file, save):
    assert cells(read_columns(file(saved(save, ROWS)))) == {"1": [0.1, None], "2": [1 / 3, 2e-300]}


def test_x_and_y_are_a_table_with_each_image_flattened(file):
    raw = saved(np.savez, X=np.arange(4).reshape(2, 1, 2), y=np.array(["p", "q"]))
    columns = read_columns(file(raw))
    assert (cells(columns), columns.shape) == ({"1": [0, 2], "2": [1, 3], "y": ["p", "q"]}, (1, 2))


def test_the_fields_of_an_array_are_titles(file):
    array = np.array([(b"p", -9), (b"q", 2)], dtype=[("c", "S1"), ("y", "i4")])
    columns = read_columns(file(saved(np.save, array)), missing=["-9"])
    assert cells(columns) == {"c": ["p", "q"], "y": [None, 2]}


@pytest.mark.parametrize("kind", [float, int, bool])
def test_an_array_is_a_topology(file, kind):
    graph = read_graph(file(saved(np.save, np.roll(np.eye(4, dtype=kind), 1, axis=1))))
    assert graph.edges.tolist() == [[0, 1], [1, 2], [2, 3], [3, 0]]


def test_an_array_holds_latencies(file):
    raw = saved(np.save, np.array([[0, 1.25], [2.5, np.nan]]))
    assert read_latency(file(raw)).round_trip_ms("1", "0") == 2.5


@pytest.mark.slow
def test_parquet_serves_as_table_topology_and_latencies(file):
    import pandas as pd

    frame = pd.DataFrame(
        {
            "from": ["a", "b", "c"],
            "to": ["b", "c", "a"],
            "kind": pd.Categorical(["p", None, "q"]),
            "day": pd.to_datetime(["2020-01-02"] * 3),
            "rtt": pd.array([5, None, 7], dtype="Int64"),
        },
        index=[7, 3, 9],
    )
    path = file(frame.to_parquet())
    columns = read_columns(path)
    assert list(cells(columns)) == ["from", "to", "kind", "rtt"] and columns.names[-1] == "rtt"
    assert (cells(columns)["kind"], cells(columns)["rtt"]) == (["p", None, "q"], [5, None, 7])
    assert read_graph(path).edges.tolist() == [[0, 1], [1, 2], [2, 0]]
    assert read_latency(path).round_trip_ms("c", "a") == 7


def test_parquet_without_pyarrow_names_the_extra(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ScenarioError, match=r"pip install 'byzopt\[parquet\]'"):
        read_columns(file(b"PAR1\x15\x04"))


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(file, tmp_path):
    marker = tmp_path / "ran"
    objects = np.array([[Touch(marker), 1]], dtype=object)
    plain = [pickle.dumps([objects], protocol) for protocol in (0, 2, 5)]
    for raw in (saved(np.save, objects), saved(np.savez, X=objects, y=[1]), *plain):
        with pytest.raises(ScenarioError, match="pickle"):
            read_columns(file(raw))
    assert not marker.exists()


def tar():
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("table.csv"))
    return stream.getvalue()


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table t (x)")
    raw = connection.serialize()
    connection.close()
    return raw


NAMED = {
    "MATLAB": b"MATLAB 5.0 MAT-file Platform: posix",
    "HDF5": b"\x89HDF\r\n\x1a\n",
    "R data": gzip.compress(b"X\n\0\0\0\x03"),
    "SQLite": database(),
    "tar archive": tar(),
    "the shape": saved(np.save, np.arange(3)),
    "'a' and 'b'": saved(np.savez, a=ROWS, b=ROWS),
    "not a readable numpy": saved(np.save, ROWS)[:-3],
}


@pytest.mark.parametrize("read", [read_columns, read_graph, read_latency])
@pytest.mark.parametrize("name", NAMED)
def test_another_binary_format_is_named(file, name, read):
    with pytest.raises(ScenarioError, match=name):
        read(file(NAMED[name]))
