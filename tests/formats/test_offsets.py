"""Each word of raw text, against the slice of the file that its offsets name."""

import gzip
import json
import re

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from lveg.formats.streaming import read_sentence_batches, sentences_in
from tests.support.demo import demo_model, demo_run

TEXT = '\ufeff  The dog  (a big one)\r\nran.  It didn\'t\rstop.\n\r\n\n\t"Go—now," 😀 said Mr. Mc\ufeffCoy. We ran'
PIECES = [*"ab.A!()\"'-—\n\r \t\ufeff\u200b\u00a0\x1c\u2028😀é_", "\r\n", "The ", "n't", "www.a.b", "cannot", "\n- "]
PIECES += [":-)", "´t", "e-mail", "US$4", "\u200d"]


def check(sentences, text):
    end_before = 0
    for sentence in sentences:
        assert [text[start:end].replace("\ufeff", "") for start, end in sentence.offsets] == sentence.words
        assert sentence.line == len(re.split("\r\n?|\n", text[: sentence.offsets[0][0]].replace("\ufeff", "")))
        for start, end in sentence.offsets:
            assert end_before <= start and not text[end_before:start].translate({0xFEFF: "", 0x200B: ""}).strip()
            end_before = end
    assert not text[end_before:].translate({0xFEFF: "", 0x200B: ""}).strip()


@pytest.mark.parametrize("size", [1, 2, 7, 10**6])
@pytest.mark.parametrize(("encoding", "pack"), [("utf-8", bytes), ("utf-16", bytes), ("utf-8", gzip.compress)])
def test_offsets_count_the_files_own_characters_however_it_is_read(encoding, pack, size, write, monkeypatch):
    monkeypatch.setattr("lveg.formats.lines._CHUNK", size)
    sentences = [one for batch in read_sentence_batches(write(pack(TEXT.encode(encoding))), "text") for one in batch]
    assert [sentence.line for sentence in sentences] == [1, 2, 6, 6]
    check(sentences, TEXT)


@settings(max_examples=300)
@example("www.a.b\u200bc")
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_the_words_of_any_text_cover_it_in_order(text):
    check(sentences_in(text), text)


@pytest.mark.parametrize(("verb", "recipe"), [("parse", "parser"), ("tag", "tagger")])
def test_json_names_the_file_and_the_line_and_agrees_with_python(verb, recipe, command, write, tmp_path):
    files = [write(TEXT, "texts/a.txt"), write("\nIt ran.", "texts/b.txt")]
    _, out, _ = command(verb, demo_run(recipe), tmp_path / "texts", "--input=text", "--format=json")
    *records, last = map(json.loads, out.splitlines())
    assert (last["file"], last["line"], last["offsets"]) == (files[1], 2, [[1, 3], [4, 7], [7, 8]])
    results = getattr(demo_model(recipe), f"{verb}_text")(TEXT)
    for record, result in zip(records, results, strict=True):
        assert (record["file"], record["words"]) == (files[0], result.words)
        assert record["offsets"] == list(map(list, result.offsets))
        assert record["tags"] == (result.tags if verb == "tag" else result.tree.tags())

    _, out, _ = command(verb, demo_run(recipe), "--format=json", stdin="\nGo .\n")
    empty, line = out.splitlines()
    record = json.loads(line)
    assert (empty, record["file"], record["line"]) == ("", "<stdin>", 2) and "offsets" not in record
