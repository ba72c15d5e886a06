"""Packs a member's bundle and key for a container: as one archive, or split into secrets."""

import gzip
import tempfile
from collections.abc import Mapping
from pathlib import Path

from byzopt_deploy.containers import inside
from byzopt_deploy.containers.archives import archive, files_in
from byzopt_model.bundle_folder import Endpoint
from byzopt_model.limits import Limit
from byzopt_model.plugins.packaging import Bundle, write_portable_bundle
from byzopt_proto.identity import Identity


def packed_bundle(
    bundle: Bundle, endpoint: Endpoint, identity: Identity, extra_files: Mapping[str, bytes] = {}
) -> bytes:
    with tempfile.TemporaryDirectory(prefix="byzopt-") as folder:
        write_portable_bundle(Path(folder), bundle, endpoint)
        identity.write(Path(folder))
        return archive({**extra_files, **files_in(Path(folder))}, inside.USER)


def split_bundle(packed: bytes, member: str, piece_bytes: int, limit: Limit) -> dict[str, bytes]:
    """Compress an archive, and split it into pieces that each fit a secret, keyed by file name."""
    data = gzip.compress(packed, compresslevel=1)
    limit.enforce(len(data), "Use `byzopt prepare --hosts`.", member)
    return {
        f"bundle.{piece:03}": data[start : start + piece_bytes]
        for piece, start in enumerate(range(0, len(data), piece_bytes))
    }


def unpack_command(folder: str) -> str:
    """The shell command that reassembles the bundle from the pieces in a folder."""
    return f"cat {folder}/bundle.* | tar -xzmC {inside.BUNDLE}"
