"""Bytes to text: marks, code pages, archives and limits."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import pytest

from gossipopt.errors import InputError
from gossipopt.readers import read_text
from gossipopt.scenarios import load

TEXT = "town,x\nZürich,1\nGenève,2\n"


def zipped(*names):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, TEXT)
    return content.getvalue()


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(save, encoding, ending):
    assert read_text(save(TEXT.replace("\n", ending).encode(encoding))) == TEXT


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("станция,температура\nМосква,1\nНовосибирск,2\n", "cp1251"), ("観測所,気温\nとうきょう,1\n", "cp932")],
)
def test_other_code_pages(save, text, encoding):
    assert read_text(save(text.encode(encoding))) == text


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda _: zipped("a/b.csv")])
def test_archives(save, pack):
    assert read_text(save(pack(TEXT.encode()))) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ä\nö\n".encode() + b"\xeb\n", "line 3: the byte 0xeb is not UTF-8"),
        (bytes(range(1, 32)), "not a text file"),
        (gzip.compress(TEXT.encode())[:-12], "ended before"),
        (zipped("a.csv", "b.csv"), "holds 2 files"),
    ],
    ids=["stray byte", "binary", "cut short", "two files"],
)
def test_refusals(save, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_text(save(content))


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=path.name):
            read_text(path)


def test_the_limit_holds_after_unpacking(save):
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read_text(save(gzip.compress(b"0" * 100_000)), limit=1000)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scenario_saved_on_windows(save, encoding):
    path = save('rounds = 7\r\n[problem]\r\nkind = "synthetic"\r\n'.encode(encoding), "scenario.toml")
    assert load(path).rounds == 7


def test_a_live_peer_needs_no_table_library():
    script = (
        "import sys; from gossipopt.scenarios import load\n"
        "load({'problem': {'kind': 'live', 'dimension': 2}}, live=True)\n"
        "load({'problem': {'kind': 'classification'}}, live=True)\n"
        "sys.exit('polars' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
