"""The errors that reach a user, and functions for wording their messages."""

import difflib
from collections.abc import Iterable, Sequence
from pathlib import Path

_MAX_TEXT = 500


class ScenarioError(ValueError):
    """The input is invalid. The message names the file, the place, the cause and the remedy."""

    def __init__(
        self, cause: str, remedy: str = "", place: str = "", file: Path | str | None = None
    ) -> None:
        super().__init__(cause, remedy, place, file)
        self.cause = cause
        self.remedy = remedy
        self.place = place
        self.file = file

    def __str__(self) -> str:
        problem = ": ".join(str(part) for part in (self.file, self.place, self.cause) if part)
        return encodable(f"{problem}. {self.remedy}" if self.remedy else problem)


class CellError(ScenarioError):
    """One that quotes `cells` of a table, at each `{}` in `cause`."""

    def __init__(self, cause: str, cells: Sequence[str], remedy: str, place: str = "") -> None:
        super().__init__(cause.format(*(repr(cell[:40]) for cell in cells)), remedy, place)
        self.args = cause, cells, remedy, place
        self.redacted = cause.format(*["a cell"] * len(cells))
        """The cause, fit to leave the host of a private table."""


class RunError(RuntimeError):
    """Valid input could not be run. The message says what to do about it."""


def encodable(text: str) -> str:
    """A path need not be UTF-8, and a message that is written to a file must."""
    return text.encode(errors="backslashreplace").decode()


def printable(text: str) -> str:
    """One line, without control characters."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def as_clause(message: str) -> str:
    """Another program's message, to be quoted within a sentence."""
    return " ".join(message.split()).rstrip(".")


def sanitise(text: str) -> str:
    """Text from an agent or a plugin, made fit for a log or a result."""
    return printable(text[:_MAX_TEXT])


def nearest(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the closest known one, else the first few of them."""
    by_fold = {choice.casefold(): choice for choice in known}
    if close := difflib.get_close_matches(name.strip().casefold(), by_fold, n=1):
        return f"Did you mean {by_fold[close[0]]!r}?"
    if not by_fold:
        return ""
    return f"Choose from {listed(map(repr, by_fold.values()), most=16)}."


def match(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` means, regardless of case and spaces where that is unambiguous."""
    known = list(known)
    if name in known:
        return name
    matches = [choice for choice in known if choice.strip().casefold() == name.strip().casefold()]
    return matches[0] if len(matches) == 1 else None


def listed(names: Iterable[str], most: int = 8) -> str:
    """Names for a sentence: 'a, b and c', truncated after `most`."""
    shown = list(names)
    if len(shown) > most:
        shown[most:] = [f"{len(shown) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def named_agents(names: Sequence[str]) -> str:
    if not names:
        return "nobody"
    noun = "agents" if len(names) > 1 else "agent"
    return f"{noun} {listed(names)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
