"""Opens, size-limits, decompresses and decodes files for all readers."""

import codecs
import importlib
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from byzopt_model.errors import ScenarioError, nearest
from byzopt_model.limits import FILE_BYTES

_USE_SMALLER_FILE = "Use a smaller file."
_COMPRESSIONS = {rb"\x1f\x8b\x08": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
# UTF-32 comes first, since its little-endian byte order mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_CODE_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_FROM_PYTHON = re.compile(r"table-[0-9a-f]{12}\.npz")
"""Matches the file names that `scenario/saved_tables.py` gives to in-memory tables."""
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 32)])


def read_text(path: Path) -> str:
    """The file's text in any encoding, with line endings normalised to line feeds."""
    with errors_in_file(path):
        return decode(read_bytes(path))[0]


def display_name(path: Path) -> str:
    """The name to show in messages. A generated file name would mean nothing to the user."""
    return "the table from Python" if _FROM_PYTHON.fullmatch(path.name) else path.name


@contextmanager
def errors_in_file(path: Path) -> Iterator[None]:
    """Attaches `path` to any `ScenarioError` raised inside, so that parsers need not carry it."""
    try:
        yield
    except ScenarioError as error:
        file = error.file or (display_name(path) if _FROM_PYTHON.fullmatch(path.name) else path)
        raise ScenarioError(error.cause, error.remedy, error.place, file) from None


def read_bytes(path: Path) -> bytes:
    """The file's content, decompressed if it is in gzip, bzip2 or xz format."""
    try:
        FILE_BYTES.enforce(path.stat().st_size, _USE_SMALLER_FILE)
        with path.open("rb") as stream:
            raw = _read_limited(stream)
    except (FileNotFoundError, NotADirectoryError):
        raise ScenarioError("there is no such file", _similar_file(path)) from None
    except IsADirectoryError:
        raise ScenarioError("this is a folder", "Name a file in it.") from None
    except PermissionError:
        raise ScenarioError("permission to read it was denied", "Make it readable.") from None
    except ScenarioError:
        raise
    except (OSError, ValueError) as error:
        raise ScenarioError(f"it cannot be opened ({error})", "Check the path.") from None
    for magic, compression in _COMPRESSIONS.items():
        if re.match(magic, raw):
            return _decompress(raw, compression)
    return raw


def decode(raw: bytes) -> tuple[str, tuple[str, ...]]:
    """The text in `raw`, and a note if its encoding had to be guessed."""
    notes: tuple[str, ...] = ()
    if encoding := _wide_encoding(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            cause = f"it is not valid {encoding} text"
            raise ScenarioError(cause, "Save it as UTF-8.") from None
    else:
        head = raw[:4096].rstrip(b"\0")
        if len(head) - len(head.translate(None, _CONTROLS)) > 2 + len(head) // 20:
            raise ScenarioError("it is not a text file", "Unpack it, or export it as text.")
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            text, notes = _legacy_text(raw.removeprefix(codecs.BOM_UTF8))
    # DOS ends a file with Ctrl-Z, and fixed-width exports pad with NUL.
    text = text.lstrip("\ufeff").replace("\0", "").removesuffix("\x1a")
    if "\r" in text:
        # Not `re.sub`, which would hold a string for each line.
        text = text.replace("\r\r\n", "\r\n")
        text = text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    if text.startswith("version https://git-lfs"):
        raise ScenarioError("it is only a Git LFS pointer", "Fetch the file with `git lfs pull`.")
    if re.match(r"\s*+<(!doctype html|html)", text, re.IGNORECASE):
        raise ScenarioError("it is a web page", "Download the raw file instead.")
    return _strip_code_fence(text), notes


def _read_limited(stream: BinaryIO) -> bytes:
    """Reads in chunks, since the size of a pipe or a compressed stream is not known in advance."""
    content = io.BytesIO()
    while chunk := stream.read(2**20):
        FILE_BYTES.enforce(content.tell() + len(chunk), _USE_SMALLER_FILE)
        content.write(chunk)
    return content.getvalue()


def _decompress(raw: bytes, compression: str) -> bytes:
    module = importlib.import_module(compression)
    try:
        with module.open(io.BytesIO(raw)) as stream:
            return _read_limited(stream)
    except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)):
        cause = f"its {compression} stream is corrupt"
        raise ScenarioError(cause, "Download or compress it again.") from None


def _similar_file(path: Path) -> str:
    try:
        hint = nearest(path.name, (sibling.name for sibling in path.parent.iterdir()))
    except OSError:
        hint = ""
    return hint if hint.endswith("?") else "Check the path."


def _wide_encoding(raw: bytes) -> str | None:
    """Detects UTF-16 or UTF-32 by its byte order mark, or by the zero bytes in ASCII characters."""
    for encoding in _WIDE_ENCODINGS:
        if raw.startswith("\ufeff".encode(encoding)):
            return encoding
    if b"\0" in raw[:4096]:
        for encoding in _WIDE_ENCODINGS:
            head = raw[:4096].decode(encoding, errors="replace")
            if 2 * sum("\t" <= character <= "~" for character in head) > len(head):
                return encoding
    return None


def _legacy_text(raw: bytes) -> tuple[str, tuple[str, ...]]:
    if declared := re.match(rb"\s*+<\?xml[^>]{1,80}encoding=[\"']([\w-]+)", raw):
        try:
            return raw.decode(declared[1].decode()), ()
        except (LookupError, ValueError):
            pass  # Editors change the encoding and leave the declaration.
    text = raw.decode(errors="surrogateescape")
    encoding = "cp1252"
    # In Western text non-ASCII bytes occur one or two at a time. Other scripts have longer runs.
    sample = b"\n".join([line for line in raw[: 2**20].splitlines() if not line.isascii()][:200])
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if 3 * in_runs > len(re.findall(rb"[\x80-\xff]", sample)) and not _mostly_utf8(sample):
        from charset_normalizer import from_bytes

        if guess := from_bytes(sample, cp_isolation=_CODE_PAGES).best():
            encoding = guess.encoding
            text = raw.decode(encoding, errors="replace")
    text = _STRAY_BYTE.sub(lambda match: _decode_cp1252(ord(match[0]) - 0xDC00), text)
    return text, (f"the file is not UTF-8, so its encoding was guessed as {encoding}",)


def _mostly_utf8(sample: bytes) -> bool:
    text = sample.decode(errors="surrogateescape")
    return 4 * len(_STRAY_BYTE.findall(text)) < len(re.findall(r"[^\0-~]", text))


def _decode_cp1252(byte: int) -> str:
    return bytes([byte]).decode("cp1252", errors="ignore") or chr(byte)


def _strip_code_fence(text: str) -> str:
    """Blanks out a Markdown code fence around the entire text, preserving line numbers."""
    fence = re.match(r"\s*+```[\w+-]*+ *+(?=\n)", text)
    if fence and text.rstrip().endswith("\n```"):
        return "\n" * fence[0].count("\n") + text.rstrip()[fence.end() : -3]
    return text
