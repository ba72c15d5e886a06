"""A member's bundle with its key, on its way into a container: as an archive, or as secrets."""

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
    bundle: Bundle, endpoint: Endpoint, identity: Identity, more: Mapping[str, bytes] = {}
) -> bytes:
    with tempfile.TemporaryDirectory(prefix="byzopt-") as folder:
        write_portable_bundle(Path(folder), bundle, endpoint)
        identity.write(Path(folder))
        return archive({**more, **files_in(Path(folder))}, inside.USER)


def pieces_of(packed: bytes, member: str, piece_bytes: int, limit: Limit) -> dict[str, bytes]:
    """Compressed, and cut to the size of a secret. By the name of each piece's file."""
    data = gzip.compress(packed, compresslevel=1)
    limit.enforce(len(data), "Use `byzopt prepare --hosts`.", member)
    return {
        f"bundle.{piece:03}": data[start : start + piece_bytes]
        for piece, start in enumerate(range(0, len(data), piece_bytes))
    }


def unpacking(folder: str) -> str:
    """The shell command that makes the bundle from the pieces in a folder."""
    return f"cat {folder}/bundle.* | tar -xzmC {inside.BUNDLE}"
