"""The digests that agents report, and that the coordinator checks their bytes against."""

from hashlib import blake2b, sha256

ATTESTATION_BYTES = 32


def attestation(
    round: int, shared: bytes, estimate: bytes = b"", base: bytes = b"", gradient: bytes = b""
) -> bytes:
    """The digest of a step; or, given only the shared state, of being ready for that round."""
    parts = (shared, estimate, base, gradient)
    # The lengths come first, so that no bytes can be moved from one part to the next.
    digest = sha256(b"%d %d %d %d %d " % (round, *map(len, parts)))
    for part in parts:
        digest.update(part)
    return digest.digest()


def short_digest(data: bytes) -> bytes:
    """The digest that `history.csv` shows."""
    return blake2b(data, digest_size=8).digest()
