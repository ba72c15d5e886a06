"""Who a member is: the name in its certificate, and the files that prove it."""

import re
from pathlib import Path
from typing import NamedTuple

COORDINATOR = "coordinator"


def member_name(agent: int) -> str:
    """It also names a folder and a host, for which an agent's own name may be invalid."""
    return f"agent-{agent}"


def agent_of(member: str) -> int | None:
    match = re.fullmatch(r"agent-([0-9]{1,9})", member)
    return int(match[1]) if match else None


class Identity(NamedTuple):
    """A member's TLS credentials, in PEM."""

    authority: bytes
    certificate: bytes
    key: bytes

    @classmethod
    def read(cls, folder: Path) -> "Identity":
        return cls(*((folder / f"{part}.pem").read_bytes() for part in cls._fields))

    def write(self, folder: Path) -> None:
        for part, pem in self._asdict().items():
            file = folder / f"{part}.pem"
            file.touch(mode=0o600)
            file.write_bytes(pem)
