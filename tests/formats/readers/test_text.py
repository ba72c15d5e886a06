import bz2
import gzip
import lzma
import subprocess
import sys

import pytest

from byzopt_formats.readers import text
from byzopt_formats.readers.text import read_text
from byzopt_model.errors import ScenarioError
from byzopt_model.limits import FILE_BYTES

SAMPLE = 'name = "São Paulo"\nf = 1\n'


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_reads_with_or_without_a_byte_order_mark(file, encoding, mark):
    assert read_text(file((mark + SAMPLE).encode(encoding))) == SAMPLE


@pytest.mark.parametrize(
    ("encoding", "content"),
    [
        ("cp1252", "Zürich,Größe,5 €\n"),
        ("cp1251", "город,население\nМосква,13\nНовосибирск,2\n"),
        ("cp932", "名前,ひらがな\n東京の表,13\nおおさか,2\n"),
    ],
)
def test_a_legacy_code_page_is_guessed_with_a_note(encoding, content):
    decoded, (note,) = text.decode(content.encode(encoding))
    assert decoded == content
    assert encoding in note


def test_one_legacy_byte_leaves_the_rest_utf8(file):
    assert read_text(file("Malmö ".encode() + b"Z\xfcrich")) == "Malmö Zürich"


def test_xml_declares_its_code_page(file):
    content = '<?xml version="1.0" encoding="ISO-8859-2"?><a>Łódź</a>'
    assert read_text(file(content.encode("iso-8859-2"))) == content


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_any_line_end_becomes_a_line_feed(file, end):
    assert read_text(file(SAMPLE.replace("\n", end))) == SAMPLE


def test_a_code_fence_is_removed_and_line_numbers_are_preserved(file):
    assert read_text(file("```toml\nf = 1\n```\n")) == "\nf = 1\n"


@pytest.mark.parametrize("compression", [gzip, bz2, lzma])
def test_a_compressed_file_is_decompressed_within_the_limit(file, compression, monkeypatch):
    assert read_text(file(compression.compress(SAMPLE.encode()))) == SAMPLE
    with pytest.raises(ScenarioError, match="corrupt"):
        read_text(file(compression.compress(SAMPLE.encode())[:-9]))
    monkeypatch.setattr(text, "FILE_BYTES", FILE_BYTES._replace(most=1000))
    with pytest.raises(ScenarioError, match="limit of 1,000 bytes"):
        read_text(file(compression.compress(b"0" * 2000)))


def test_a_huge_file_is_rejected_by_its_size(file):
    path = file("")
    with path.open("wb") as stream:
        stream.truncate(FILE_BYTES.most + 1)
    with pytest.raises(ScenarioError, match="bytes in a file"):
        read_text(path)


def test_a_missing_file_is_named_with_the_nearest_one(file):
    with pytest.raises(ScenarioError, match=r"wien.csv: .*no such file.*'wine.csv'"):
        read_text(file("", "wine.csv").with_name("wien.csv"))


def test_a_folder_is_rejected(tmp_path):
    with pytest.raises(ScenarioError, match="folder"):
        read_text(tmp_path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bytes(range(256)), "not a text file"),
        ("\ufeffabc".encode("utf-16-le")[:-1], "not valid utf-16"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n", "LFS"),
        ("\n<!DOCTYPE html>\n<html></html>", "web page"),
    ],
)
def test_binary_or_placeholder_content_is_rejected(file, content, cause):
    with pytest.raises(ScenarioError, match=cause):
        read_text(file(content))


def test_reading_text_formats_imports_no_heavy_library(file):
    script = """
import sys
from pathlib import Path
from byzopt_formats.readers import graphs, matrices, tables
tables.read_table(Path(sys.argv[1]))
graphs.read_graph(Path(sys.argv[2]))
print(*{"scipy", "networkx", "openpyxl", "charset_normalizer", "pydantic"} & set(sys.modules))
"""
    paths = file("x,y\n1,2\n", "a.csv"), file("graph [ node [ id 0 ] ]", "a.gml")
    assert subprocess.check_output([sys.executable, "-c", script, *paths]).strip() == b""


def test_a_scenario_without_input_files_imports_no_parser(file):
    script = """
import sys
import byzopt
import byzopt.api.predict
byzopt.run(byzopt.load(sys.argv[1]), runtime="sim")
parsers = ("graphs", "tables", "matrices", "content")
print(*{f"byzopt_formats.readers.{name}" for name in parsers} & set(sys.modules))
"""
    scenario = """
rounds = 2
graph = { kind = "complete", n = 4 }
problem.functions = [{ kind = "quadratic" }]
"""
    path = file(scenario, "scenario.toml")
    assert subprocess.check_output([sys.executable, "-c", script, path]).strip() == b""
