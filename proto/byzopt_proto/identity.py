"""Who a member is: the name in its certificate, and the files that prove it."""

import re
from pathlib import Path
from typing import NamedTuple

COORDINATOR = "coordinator"


def member_name(agent: int) -> str:
    """Also a folder's and a host's name, which an agent's own name need not be fit for."""
    return f"agent-{agent}"


def agent_of(member: str) -> int | None:
    found = re.fullmatch(r"agent-([0-9]{1,9})", member)
    return int(found[1]) if found else None


class Identity(NamedTuple):
    """In PEM."""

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
