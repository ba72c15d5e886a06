"""How reading scales to ten times the edges, cells or round-trip times. Memory is Python's peak
allocation, which is at least the 1 MB read buffer."""

import contextlib
import gc
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks.harness.figures import Figure, InvalidRun
from benchmarks.harness.pairs import Pairs, compare
from benchmarks.harness.sample_files import SAMPLE_FORMATS, SampleFormat
from byzopt_formats.readers.graphs import read_graph
from byzopt_formats.readers.matrices import read_latency
from byzopt_formats.readers.tables import read_table
from byzopt_model.errors import ScenarioError

_MAX_RATIO = 13
"""Linear scaling to ten times the input, with a margin."""
_PREFIXES = ("", "a: ", "graph [ a ", "graph { ", '{"a": ')
_TOKENS = (" ", "\n", "1", '"', "'", "<", "/*", '\\"', "<!--", "a,")


def measure(quick: bool) -> Iterator[Figure]:
    items = 2_000 if quick else 30_000
    repetitions = 1 if quick else 3
    for name, sample in SAMPLE_FORMATS.items():
        with tempfile.TemporaryDirectory() as folder:
            large = _prepare_read(sample, Path(folder), items)
            small = _prepare_read(sample, Path(folder), items // 10)
            small()  # warm-up: the first read imports the parser
            times = compare(
                repetitions, partial(_milliseconds, large), partial(_milliseconds, small)
            )
            peaks = Pairs([_peak_mb(large)], [_peak_mb(small)])
        figure = f"time {times.summary('ms')}, memory {peaks.summary('MB')}"
        met = max(times.ratio, peaks.ratio) <= _MAX_RATIO
        yield Figure(f"{name}, {items:,} items", figure, f"at most {_MAX_RATIO}×", met)
    yield _repeated_tokens(items, repetitions)


def _repeated_tokens(length: int, repetitions: int) -> Figure:
    """Files of one repeated token, on which a backtracking regex would take quadratic time."""
    comparisons = []
    with tempfile.TemporaryDirectory() as folder:
        large = Path(folder, "large")
        small = Path(folder, "small")
        for prefix, token in product(_PREFIXES, _TOKENS):
            large.write_text(prefix + token * length)
            small.write_text(prefix + token * (length // 10))
            reads = (partial(_try_readers, file) for file in (large, small))
            trials = (partial(_milliseconds, read) for read in reads)
            comparisons.append(compare(repetitions, *trials))
    worst = max(comparisons, key=lambda times: times.ratio)
    name = f"Worst of {len(comparisons)} files that repeat one token {length:,} times"
    return worst.figure(name, "ms", None)


def _try_readers(file: Path) -> None:
    for read in (read_graph, read_table, read_latency):
        with contextlib.suppress(ScenarioError):
            read(file)


def _prepare_read(sample: SampleFormat, folder: Path, items: int) -> Callable[[], None]:
    """Writes a sample file, and returns a function that reads it and checks the item count."""
    file = folder / f"{items}{sample.suffix}"
    written = sample.write(file, items)

    def read() -> None:
        count = sample.read(file)
        if count != written:
            raise InvalidRun(f"{file.name} holds {written} items, but {count} were read")

    return read


def _milliseconds(read: Callable[[], None]) -> float:
    gc.collect()
    start_time = time.perf_counter()
    read()
    return 1e3 * (time.perf_counter() - start_time)


def _peak_mb(read: Callable[[], None]) -> float:
    tracemalloc.start()
    try:
        read()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
