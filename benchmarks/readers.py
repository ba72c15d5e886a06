"""Reading ten times the edges, cells or round trips. Memory is the peak that Python allocates,
which is never under the megabyte that is read at a time."""

import contextlib
import gc
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks.harness.figures import Figure, Spoilt
from benchmarks.harness.pairs import Pairs, compare
from benchmarks.harness.specimens import SPECIMENS, Specimen
from byzopt_formats.readers.graphs import read_graph
from byzopt_formats.readers.matrices import read_latency
from byzopt_formats.readers.tables import read_table
from byzopt_model.errors import ScenarioError

_ABOUT_TEN = 13
_STARTS = ("", "a: ", "graph [ a ", "graph { ", '{"a": ')
_PIECES = (" ", "\n", "1", '"', "'", "<", "/*", '\\"', "<!--", "a,")


def measure(quick: bool) -> Iterator[Figure]:
    items, turns = (2_000, 1) if quick else (30_000, 3)
    for name, specimen in SPECIMENS.items():
        with tempfile.TemporaryDirectory() as folder:
            large, small = (_reading(specimen, Path(folder), each) for each in (items, items // 10))
            small()  # the first reading imports the parser
            times = compare(turns, partial(_milliseconds, large), partial(_milliseconds, small))
            peaks = Pairs([_peak_mb(large)], [_peak_mb(small)])
        figure = f"time {times.described('ms')}, memory {peaks.described('MB')}"
        met = max(times.ratio, peaks.ratio) <= _ABOUT_TEN
        yield Figure(f"{name}, {items:,} items", figure, f"at most {_ABOUT_TEN}×", met)
    yield _long_runs(items, turns)


def _long_runs(pieces: int, turns: int) -> Figure:
    """One piece over and over, on which a careless pattern takes a hundred times as long."""
    found = []
    with tempfile.TemporaryDirectory() as folder:
        large, small = Path(folder, "large"), Path(folder, "small")
        for start, piece in product(_STARTS, _PIECES):
            large.write_text(start + piece * pieces)
            small.write_text(start + piece * (pieces // 10))
            trials = (partial(_milliseconds, partial(_try_readers, f)) for f in (large, small))
            found.append(compare(turns, *trials))
    worst = max(found, key=lambda times: times.ratio)
    return worst.figure(f"worst of {len(found)} runs of one piece, {pieces:,} long", "ms", None)


def _try_readers(file: Path) -> None:
    for read in (read_graph, read_table, read_latency):
        with contextlib.suppress(ScenarioError):
            read(file)


def _reading(specimen: Specimen, folder: Path, items: int) -> Callable[[], None]:
    file = folder / f"{items}{specimen.suffix}"
    written = specimen.write(file, items)

    def read() -> None:
        if (found := specimen.read(file)) != written:
            raise Spoilt(f"{file.name} holds {written} items, but {found} were read")

    return read


def _milliseconds(read: Callable[[], None]) -> float:
    gc.collect()
    began = time.perf_counter()
    read()
    return 1e3 * (time.perf_counter() - began)


def _peak_mb(read: Callable[[], None]) -> float:
    tracemalloc.start()
    try:
        read()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
