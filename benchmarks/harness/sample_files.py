"""Synthetic files in the formats that byzopt reads, of any size."""

import csv
import json
from collections.abc import Callable
from math import isqrt
from pathlib import Path
from typing import Any, NamedTuple

import networkx
import numpy as np
import openpyxl

from byzopt_formats.readers.graphs import read_graph
from byzopt_formats.readers.matrices import read_latency
from byzopt_formats.readers.tables import read_table

_DEGREE = _COLUMNS = 10


class SampleFormat(NamedTuple):
    suffix: str
    write: Callable[[Path, int], int]
    """Writes about the given number of edges, cells or round trips, and returns the exact count."""
    read: Callable[[Path], int]
    """Returns the number of items read."""


def _topology(suffix: str, save: Callable[[networkx.DiGraph, Path], object]) -> SampleFormat:
    def write(file: Path, edges: int) -> int:
        n = edges // _DEGREE
        pairs = [(f"n{i}", f"n{(i + 1 + hop) % n}") for i in range(n) for hop in range(_DEGREE)]
        save(networkx.DiGraph(pairs), file)
        return len(pairs)

    return SampleFormat(suffix, write, lambda file: len(read_graph(file).edges))


def _table(suffix: str, save: Callable[[list[list[float]], Path], object]) -> SampleFormat:
    def write(file: Path, cells: int) -> int:
        rows = np.random.default_rng(0).random((cells // _COLUMNS, _COLUMNS)).round(6)
        save(rows.tolist(), file)
        return rows.size

    def read(file: Path) -> int:
        table = read_table(file)
        return table.features.size + table.target.size

    return SampleFormat(suffix, write, read)


def _latencies(
    suffix: str, save: Callable[[dict[str, dict[str, int]], Path], object]
) -> SampleFormat:
    def write(file: Path, trips: int) -> int:
        places = range(isqrt(trips))
        save({f"p{a}": {f"p{b}": 1 + abs(a - b) for b in places} for a in places}, file)
        return len(places) ** 2

    return SampleFormat(
        suffix, write, lambda file: np.isfinite(read_latency(file).round_trips).sum()
    )


def _save_dot(graph: networkx.DiGraph, file: Path) -> None:
    file.write_text("digraph {\n" + "".join(f"{u} -> {v};\n" for u, v in graph.edges) + "}\n")


def _save_node_link(graph: networkx.DiGraph, file: Path) -> None:
    # networkx's own writer takes different arguments in each supported version.
    nodes = [{"id": node} for node in graph]
    links = [{"source": source, "target": target} for source, target in graph.edges]
    file.write_text(json.dumps({"directed": True, "nodes": nodes, "links": links}))


def _save_csv(rows: list[list[Any]], file: Path) -> None:
    with file.open("w", newline="") as opened:
        csv.writer(opened).writerows(rows)


def _save_libsvm(rows: list[list[float]], file: Path) -> None:
    lines = ([str(y), *(f"{i}:{x}" for i, x in enumerate(xs, start=1))] for y, *xs in rows)
    file.write_text("".join(" ".join(line) + "\n" for line in lines))


def _save_xlsx(rows: list[list[float]], file: Path) -> None:
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(file)


def _save_square(trips: dict[str, dict[str, int]], file: Path) -> None:
    _save_csv([["", *trips], *([place, *row.values()] for place, row in trips.items())], file)


def _save_long_form(trips: dict[str, dict[str, int]], file: Path) -> None:
    rows = ([place, *trip] for place, row in trips.items() for trip in row.items())
    _save_csv([["from", "to", "rtt"], *rows], file)


SAMPLE_FORMATS = {
    "GML": _topology(".gml", networkx.write_gml),
    "GraphML": _topology(".graphml", networkx.write_graphml),
    "DOT": _topology(".dot", _save_dot),
    "Pajek": _topology(".net", networkx.write_pajek),
    "Node-link JSON": _topology(".json", _save_node_link),
    "Edge list": _topology(".csv", lambda graph, file: _save_csv(list(graph.edges), file)),
    "CSV table": _table(".csv", _save_csv),
    "LIBSVM table": _table(".txt", _save_libsvm),
    "xlsx table": _table(".xlsx", _save_xlsx),
    "Square latencies": _latencies(".csv", _save_square),
    "Long-form latencies": _latencies(".csv", _save_long_form),
    "JSON latencies": _latencies(".json", lambda trips, file: file.write_text(json.dumps(trips))),
}
