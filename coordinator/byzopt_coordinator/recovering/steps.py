"""The step that counted, from a witness's report. Long vectors may be there by digest alone."""

from collections.abc import Mapping

from byzopt_algorithms.invariants import Step
from byzopt_model.packing import names_in
from byzopt_proto.wire_pb2 import Report


def is_whole(witness: Report, known: Mapping[bytes, bytes]) -> bool:
    """Whether each vector that it names came with it, or is `known`. The step must be attested."""
    return known.keys() | set(witness.names) >= _names(witness)


def vectors_of(witness: Report, known: Mapping[bytes, bytes]) -> dict[bytes, bytes]:
    """By digest: exactly those that its step names. Screening has checked those that came."""
    at = {name: number for number, name in enumerate(witness.names)}
    return {name: known.get(name) or witness.vectors[at[name]] for name in sorted(_names(witness))}


def step_of(witness: Report, vectors: Mapping[bytes, bytes]) -> Step:
    parts = witness.estimate, witness.base, witness.gradient
    return Step(*(part and vectors[part] for part in parts)) if vectors else Step(*parts)


def _names(witness: Report) -> set[bytes]:
    return {witness.estimate, witness.base, witness.gradient, *names_in(witness.shared)} - {b""}
