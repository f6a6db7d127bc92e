import gzip
import os
import sys
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lveg import InputError
from lveg.formats import lines as text
from lveg.formats.lines import files_of, hold, read_lines, split_tokens

CLEAN = "Le café\n\nest chaud\n"


def lines_of(path, encoding=None):
    return [line for lines in read_lines(path, encoding) for line in lines.texts]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        "Le café\n\n".encode("utf-8-sig") + "est chaud\n".encode("utf-8-sig"),
        *(("\ufeff" + CLEAN).encode(name) for name in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip("\n"),
        gzip.compress(CLEAN.encode("utf-16"), mtime=0),
        gzip.compress(b"Le caf\xc3", mtime=0) + gzip.compress(b"\xa9\n\nest chaud\n", mtime=0),
    ],
    ids=range(11),
)
def test_marks_line_ends_and_gzip_read_as_clean(write, content):
    assert lines_of(write(content, "mes données/a b.txt")) == ["Le café", "", "est chaud"]


@given(
    st.lists(st.text("a é中😀\u2028\x85\xa0", min_size=1), max_size=5),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.integers(1, 7),
)
def test_lines_do_not_depend_on_where_reads_end(tmp_path_factory, lines, end, encoding, size):
    path = tmp_path_factory.getbasetemp() / "pieces.txt"
    path.write_bytes("".join(line + end for line in lines).encode(encoding))
    with patch.object(text, "_CHUNK", size):
        assert [pair for read in read_lines(path) for pair in read.numbered()] == list(enumerate(lines, 1))


@pytest.mark.parametrize(("word", "encoding"), [("café", "latin-1"), ("“so”", "cp1252"), ("中文", "gb18030")])
def test_a_legacy_encoding_needs_its_flag_and_the_message_names_the_line(write, word, encoding):
    path = write(f"one\ntwo\n{word} .\n".encode(encoding))
    assert lines_of(path, encoding) == ["one", "two", f"{word} ."]
    with pytest.raises(InputError, match=r"input.txt:3: .*--encoding"):
        lines_of(path)


def test_only_ascii_blanks_separate_tokens():
    assert split_tokens(" 10\xa0000\t\ta\u2028b  c\x85d ") == ["10\xa0000", "a\u2028b", "c\x85d"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (CLEAN.encode("utf-16-le"), "--encoding utf-16-le"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cannot read"),
        (b"caf\xc3", "--encoding"),
    ],
    ids=["picture", "unmarked", "cut gzip", "cut character"],
)
def test_what_is_not_text_is_named(write, content, cause):
    with pytest.raises(InputError, match=cause):
        lines_of(write(content))


@pytest.mark.parametrize("encoding", ["klingon", "hex", "rot13"])
def test_an_unknown_encoding_is_refused(write, encoding):
    with pytest.raises(InputError, match="unknown encoding"):
        lines_of(write(CLEAN), encoding)


def test_a_line_past_the_limit_is_refused(write, monkeypatch):
    monkeypatch.setattr(text, "MAX_LINE", 100)
    assert lines_of(write("a" * 100)) == ["a" * 100]
    with pytest.raises(InputError, match=r":1: .*limit"):
        lines_of(write("a" * 101 + "\n"))


def test_a_folder_gives_its_data_files_in_sorted_order(write, tmp_path):
    names = ["wsj/02/b.mrg", "wsj/02/a.mrg", "wsj/10/a.mrg", "else/c.mrg"]
    for name in [*names, "wsj/.DS_Store", "wsj/README.md", "wsj/MERGE.LOG", "wsj/.git/HEAD"]:
        write("", name)
    (tmp_path / "wsj/03").symlink_to(tmp_path / "else")
    (tmp_path / "wsj/loop").symlink_to(tmp_path / "wsj")
    found = [os.path.relpath(path, tmp_path / "wsj") for path in files_of(tmp_path / "wsj")]
    assert found == ["02/a.mrg", "02/b.mrg", "03/c.mrg", "10/a.mrg"]


def test_a_missing_file_and_an_empty_folder_say_which(tmp_path):
    with pytest.raises(InputError, match="gone: no such file"):
        files_of(tmp_path / "gone")
    with pytest.raises(InputError, match="no files"):
        files_of(tmp_path)


def test_a_held_pipe_can_be_read_twice():
    out, into = os.pipe()
    os.write(into, b"one\ntwo\n")
    os.close(into)
    [held] = hold(f"/dev/fd/{out}")
    os.close(out)
    assert lines_of(held) == lines_of(held) == ["one", "two"]


def test_a_closed_standard_input_matters_only_if_it_is_read(write, monkeypatch):
    monkeypatch.setattr(sys, "stdin", None)
    assert lines_of(write("one")) == ["one"]
    with pytest.raises(InputError, match="closed"):
        lines_of("-")
