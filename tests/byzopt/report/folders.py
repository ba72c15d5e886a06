"""A small run's folder, whose events and files a test then writes by hand."""

import json
import os
import time

import msgspec

import byzopt
from tests.scenarios import coded

ROUNDS = 10
"""Each takes 200 ms: two hops, the release and the report, at 50 ms each."""


def short_run(folder, **keys):
    byzopt.run(coded(**{"rounds": ROUNDS, "network": {"delay_ms": 50}} | keys), "sim", out=folder)
    return folder


def log(folder, *events):
    (folder / "events.jsonl").write_bytes(msgspec.json.Encoder().encode_lines(events))


def edit(file, **keys):
    file.write_text(json.dumps(json.loads(file.read_text()) | keys))


def age(file, seconds):
    os.utime(file, (time.time() - seconds,) * 2)
