"""Follows `history.csv`, so that each scrape of a long run reads only its new rounds."""

import csv
import io
import math
from bisect import bisect_left
from collections import deque
from contextlib import suppress
from pathlib import Path

from byzopt_formats.runs import layout
from byzopt_formats.runs.following import FollowedFile

BOUNDS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 60, 150)
"""The upper bounds of the buckets of round durations. One more bucket has no bound."""

RECENT_ROUNDS = 1_000


class History:
    def __init__(self, folder: Path) -> None:
        self._file = FollowedFile(folder / layout.HISTORY)
        self._clear()

    def update(self) -> None:
        with suppress(FileNotFoundError):
            if news := self._file.read():
                self._add(*news)

    def _clear(self) -> None:
        self.rounds = 0
        self.error: float | None = None
        self.disagreement: float | None = None
        self.recent_s = deque[float](maxlen=RECENT_ROUNDS)
        self.buckets = [0] * (len(BOUNDS_S) + 1)
        self.total_s = 0.0
        self._columns: list[str] | None = None
        self._partial = b""

    def _add(self, offset: int, data: bytes) -> None:
        if not offset:
            self._clear()
        data = self._partial + data
        end = data.rfind(b"\n") + 1
        if data.count(b'"', 0, end) % 2:  # that newline is inside an agent's name
            end = 0
        self._partial = data[end:]
        if not end:
            return
        text = io.StringIO(data[:end].decode("utf-8-sig", errors="replace"))
        rows = csv.DictReader(text, self._columns, strict=True)
        try:
            for row in rows:
                self._add_round(row)
        except (ValueError, TypeError, KeyError, csv.Error) as error:
            self._file = FollowedFile(self._file.file)  # so that the next look fails too
            raise layout.damaged(self._file.file, error) from error
        self._columns = list(rows.fieldnames or ())

    def _add_round(self, row: dict[str, str]) -> None:
        self.rounds = int(row["round"])
        self.error = _finite(row["error"])
        self.disagreement = _finite(row["disagreement"])
        seconds = float(row["round_ms"]) / 1e3
        self.recent_s.append(seconds)
        self.buckets[bisect_left(BOUNDS_S, seconds)] += 1
        self.total_s += seconds


def _finite(cell: str) -> float | None:
    return float(cell) if cell and math.isfinite(float(cell)) else None
