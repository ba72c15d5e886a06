"""Detects whether a file holds typed columns, a workbook or text, and opens it accordingly."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from byzopt_formats.readers.arrays import PICKLE, Arrays, read_arrays
from byzopt_formats.readers.grid import Grid
from byzopt_formats.readers.options import ReadOptions
from byzopt_formats.readers.text import decode, read_bytes
from byzopt_formats.readers.workbook import read_workbook
from byzopt_model.errors import ScenarioError

_SIGNATURES = {
    rb"\x80[\x02-\x05]|\((?:[dl]p0|lp1|dp1)\n|ccopy_?reg\n|cnumpy\.": PICKLE,
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"\x89HDF\r\n": "an HDF5 file",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"SQLite format 3\0": "an SQLite database",
    rb".{8}DUCK.\0": "a DuckDB database",
    rb"ARROW1\0|FEA1\0|\xff\xff\xff\xff..\0\0": "an Arrow or Feather file",
    rb"ORC[\0-\x11]": "an ORC file",
    rb"Obj\x01": "an Avro file",
    rb"RD[AXB][23]\n|X\n\0\0\0[\x02\x03]": "an R data file",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": "a Stata file",
    rb"\$FL[23]@": "an SPSS file",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": "a SAS file",
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or a workbook with a password",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file, such as .ods",
    rb"PK\x03\x04.{26}[^\0]{0,200}/data\.pkl": f"a PyTorch file, and so {PICKLE}",
    rb"%PDF-\d": "a PDF document",
    rb"\x89PNG\r\n": "a PNG image",
    rb"\xff\xd8\xff": "a JPEG image",
    rb"GIF8[79]a": "a GIF image",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard (zstd)",
    rb"\x04\x22\x4d\x18": "compressed with LZ4",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
    rb".{257}ustar[\0 ][0 ][0\0]": "a tar archive",
}
"""Magic bytes of unsupported binary formats, so that an error can name the format."""


class Text(NamedTuple):
    text: str
    notes: tuple[str, ...]


def read_content(path: Path, options: ReadOptions) -> Arrays | Grid | Text:
    raw = read_bytes(path)
    _reject_unsupported(raw)
    if arrays := read_arrays(raw):
        return arrays
    if raw.startswith(b"PK\x03\x04"):
        return replace(read_workbook(raw), options=options)
    return Text(*decode(raw))


def _reject_unsupported(raw: bytes) -> None:
    for signature, name in _SIGNATURES.items():
        if re.match(signature, raw, re.DOTALL):
            remedy = "Unpack it." if re.search("archive|compressed", name) else "Export it as CSV."
            raise ScenarioError(f"it is {name}", remedy)
