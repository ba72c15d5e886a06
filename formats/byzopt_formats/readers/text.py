"""The one place that opens, size-limits, unpacks and decodes a file."""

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

_SMALLER = "Use a smaller file."
_PACKINGS = {rb"\x1f\x8b\x08": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_CODE_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_FROM_PYTHON = re.compile(r"table-[0-9a-f]{12}\.npz")
"""As `scenario/saved_tables.py` names a data frame that it saves."""
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 32)])


def read_text(path: Path) -> str:
    """The file's text, whatever its encoding, with every line end as a line feed."""
    with naming(path):
        return decode(read_bytes(path))[0]


def title_of(path: Path) -> str:
    """The file's name, unless the user gave no file and has never seen that name."""
    return "the table from Python" if _FROM_PYTHON.fullmatch(path.name) else path.name


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts `path` into each refusal raised inside, so that parsers need not carry it."""
    try:
        yield
    except ScenarioError as error:
        file = error.file or (title_of(path) if _FROM_PYTHON.fullmatch(path.name) else path)
        raise ScenarioError(error.cause, error.remedy, error.place, file) from None


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is in gzip, bzip2 or xz form."""
    try:
        FILE_BYTES.enforce(path.stat().st_size, _SMALLER)
        with path.open("rb") as stream:
            raw = _within_limit(stream)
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
    for magic, packing in _PACKINGS.items():
        if re.match(magic, raw):
            return _unpacked(raw, packing)
    return raw


def decode(raw: bytes) -> tuple[str, tuple[str, ...]]:
    """The text in `raw`, and a note if its encoding had to be guessed."""
    notes: tuple[str, ...] = ()
    if encoding := _wide_encoding(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            raise ScenarioError(f"it is not whole {encoding} text", "Save it as UTF-8.") from None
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
    text = re.sub(r"\r\r?\n|\r", "\n", text) if "\r" in text else text
    if text.startswith("version https://git-lfs"):
        raise ScenarioError("it is only a Git LFS pointer", "Fetch the file with `git lfs pull`.")
    if re.match(r"\s*+<(!doctype html|html)", text, re.IGNORECASE):
        raise ScenarioError("it is a web page", "Download the raw file instead.")
    return _unfenced(text), notes


def _within_limit(stream: BinaryIO) -> bytes:
    """Reads in pieces, since neither a pipe nor a packed file tells its size."""
    content = io.BytesIO()
    while piece := stream.read(2**20):
        FILE_BYTES.enforce(content.tell() + len(piece), _SMALLER)
        content.write(piece)
    return content.getvalue()


def _unpacked(raw: bytes, packing: str) -> bytes:
    module = importlib.import_module(packing)
    try:
        with module.open(io.BytesIO(raw)) as stream:
            return _within_limit(stream)
    except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)):
        raise ScenarioError(f"its {packing} packing is damaged", "Fetch it again.") from None


def _similar_file(path: Path) -> str:
    try:
        hint = nearest(path.name, (sibling.name for sibling in path.parent.iterdir()))
    except OSError:
        hint = ""
    return hint if hint.endswith("?") else "Check the path."


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark or else by the zero bytes that pad ASCII characters."""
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
    text, encoding = raw.decode(errors="surrogateescape"), "cp1252"
    # Western text has its accents one or two at a time; other scripts come in runs.
    sample = b"\n".join([line for line in raw[: 2**20].splitlines() if not line.isascii()][:200])
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if 3 * in_runs > len(re.findall(rb"[\x80-\xff]", sample)) and not _mostly_utf8(sample):
        from charset_normalizer import from_bytes

        if guess := from_bytes(sample, cp_isolation=_CODE_PAGES).best():
            encoding = guess.encoding
            text = raw.decode(encoding, errors="replace")
    text = _STRAY_BYTE.sub(lambda stray: _western(ord(stray[0]) - 0xDC00), text)
    return text, (f"the file is not UTF-8, so its encoding was guessed as {encoding}",)


def _mostly_utf8(sample: bytes) -> bool:
    text = sample.decode(errors="surrogateescape")
    return 4 * len(_STRAY_BYTE.findall(text)) < len(re.findall(r"[^\0-~]", text))


def _western(byte: int) -> str:
    return bytes([byte]).decode("cp1252", errors="ignore") or chr(byte)


def _unfenced(text: str) -> str:
    """Blanks a Markdown code fence around the whole text, which keeps the line numbers."""
    if (fence := re.match(r"\s*+```[\w+-]*+ *+(?=\n)", text)) and text.rstrip().endswith("\n```"):
        return "\n" * fence[0].count("\n") + text.rstrip()[fence.end() : -3]
    return text
