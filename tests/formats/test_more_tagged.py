"""Further notations of tagged text, and files that only look like it."""

import json
import random

import pytest

from lveg import InputError
from lveg.formats.json_lines import JsonLines
from lveg.formats.reading import detect_format, options_with, read_tagged
from lveg.formats.streaming import read_sentence_batches

TWO_LISTS = '{"tokens": ["In", "Oslo"], "pos": [15, 22], "ner": ["O", "B-LOC"], "score": [0.5, 0.5]}\n'
READINGS = {
    "chunks": (
        "*x* a banner *x*\n======\n\n[ Ice/NN ]\nmelts/VBZ ,/, \n\n``/`` so/RB ./. ''/'' \n[ It/PRP ]\n======\nNo/UH\n",
        ["Ice/NN melts/VBZ ,/, ``/`` so/RB ./. ''/''", "It/PRP", "No/UH"],
    ),
    "markup on the line": (
        '<text n="a_1">\n<s n="1"> R&amp;D_NN1 <hi>pays_VVZ</hi>\noff_AVP </s><s> <b>_SYM </s>\nGo_VVB\nOn_AVP\n',
        ["R&D/NN1 pays/VVZ off/AVP", "<b>/SYM", "Go/VVB", "On/AVP"],
    ),
    "markup and slashes": ("<s> a_b/NN or/CC </s>\n", ["a_b/NN or/CC"]),
    "one list in JSON": ('{"id": 1, "words": ["New York", "!"], "labels": [3, 0]}\n\n', ["New York/3 !/0"]),
    "tags with commas": ("kat N(soort,ev)\nslaapt WW(pv,tgw)\n", ["kat/N(soort,ev) slaapt/WW(pv,tgw)"]),
    "tags in angle brackets": ("cat\t<n>\nsat\t<v>\n", ["cat/<n> sat/<v>"]),
}


def names(count):
    chance = random.Random(0)
    return ["".join(chance.choices("abcdefgh", k=7)).title() for _ in range(count)]


NOT_TAGGED = {
    "names": "".join(f"{first} {last}\n" for first, last in zip(names(60), names(120)[60:], strict=True)),
    "a list in a spreadsheet": "".join(f"{name},{name.lower()}@a.test\n" for name in names(60)),
    "paths": "".join(f"home/{name}\n" for name in names(60)),
    "identifiers": "".join(f"get_{name} set_{name.upper()}\n" for name in names(60)),
    "addresses": "see http://a.test/x\nor http://b.test/y\n",
    "vectors": "cat 0.12 -0.5\ndog 0.3 0.25\n",
    "sentences with labels": "what a fine film this is\t1\nnot one that I would see\t0\n",
    "numbered sentences": "1\twhat a fine film this is\ta\tb\tc\n2\tnot one that I would see\ta\tb\tc\n",
    "other JSON": '{"id": 1, "text": "a"}\n{"id": 2, "text": "b"}\n',
    "terms": "#1 f(a:b)\n#2 g(c:d)\n",
}


def read(path, **data):
    options = options_with({f"data.{key}": value for key, value in data.items()})
    return [" ".join(map("/".join, zip(*own, strict=True))) for own in read_tagged(path, options)]


@pytest.mark.parametrize("name", READINGS)
def test_a_notation_gives_its_sentences(name, write):
    text, sentences = READINGS[name]
    assert read(write(text)) == sentences


@pytest.mark.parametrize("name", NOT_TAGGED)
def test_a_file_whose_cells_are_no_words_and_tags_is_refused_as_unknown(name, write):
    with pytest.raises(InputError, match=r"of a known kind|in any format that lveg knows|no bracketed trees"):
        read(write(NOT_TAGGED[name]))


def test_a_format_that_is_named_or_an_earlier_reading_needs_no_evidence(write):
    path = write(NOT_TAGGED["names"])
    assert read(path, format="columns") == read(path, reading=2) != []


def test_a_file_of_comments_is_not_called_empty(write):
    with pytest.raises(InputError, match="only comments or markup"):
        detect_format(write("# a\n# b\n"))
    with pytest.raises(InputError, match="the file is empty"):
        detect_format(write(" \n\n"))


def test_the_column_picks_among_several_lists_of_tags(write):
    path = write(TWO_LISTS)
    assert read(path, column="ner") == ["In/O Oslo/B-LOC"] and read(path, column="pos") == ["In/15 Oslo/22"]
    with pytest.raises(
        InputError, match=r":1: the object has several lists of tags; data\.column chooses among pos, ner"
    ):
        read(path)
    with pytest.raises(InputError, match="no list of tags named 'chunk'"):
        read(path, column="chunk")


def test_a_column_that_a_table_lacks_is_refused_by_name(write):
    path = write("word\tpos\tner\nOslo\tNNP\tLOC\n")
    assert read(path, column="ner") == ["Oslo/LOC"]
    with pytest.raises(InputError, match="no column named chunk"):
        read(path, column="chunk")
    with pytest.raises(InputError, match="no header names the columns"):
        read(write("Oslo\tNNP\tLOC\n"), column="ner")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"tokens": ["a"], "tags": ["X"]', "not JSON"),
        ('["a"]', "must be a JSON object"),
        ('{"tokens": ["a", ""], "tags": ["X", "X"]}', "each of them some text"),
        ('{"tokens": ["a", "b"], "tags": ["X"]}', "a tag for each of its 2 tokens"),
        ("[" * 100_000, "too deep"),
    ],
    ids=range(5),
)
def test_a_bad_record_is_refused_with_its_line(line, cause, write):
    with pytest.raises(InputError, match=f":2: .*{cause}"):
        read(write(f'{{"tokens": ["a"], "tags": ["X"]}}\n{line}\n'))


@pytest.mark.parametrize(
    ("column", "tags", "changed"),
    [
        ("ner", ["A", "B"], {"ner": ["A", "B"]}),
        ("pos", ["1", "2"], {"pos": [1, 2]}),
        ("upos", ["A", "B"], {"tags": ["A", "B"]}),
    ],
)
def test_a_record_is_answered_with_only_its_tags_changed(column, tags, changed, write):
    [[sentence]] = read_sentence_batches(write(TWO_LISTS), "jsonl")
    assert json.loads(JsonLines.write_tags(sentence, tags, None, column)) == json.loads(TWO_LISTS) | changed
