"""What every file format must do."""

import gzip

import pytest

from lveg import Tree, read_trees
from lveg.corpus.tagged import Tagged
from lveg.formats.format import TreeFormat
from lveg.formats.reading import detect_format, read_tagged
from lveg.formats.streaming import read_sentence_batches
from lveg.registry import FORMATS

WORDS = ["Time", "flies", "."]
TAGS = ["NN", "VBZ", "."]
WITH_TAGS = [name for name, own in FORMATS.items() if own.recognition_order is not None]
SAVED_AS = {
    "utf-8": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "no last line end": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def sentences_of(path, name):
    return [sentence for batch in read_sentence_batches(path, name) for sentence in batch]


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_the_example_gives_its_sentence_and_its_line_however_it_is_saved(name, saved_as, write):
    example = FORMATS[name].example
    first, second = sentences_of(write(SAVED_AS[saved_as](example * 2)), name)
    assert first.words == second.words == WORDS
    assert second.line - first.line == example.count("\n")
    assert first.tags == (TAGS if FORMATS[name].tags_bind_parser else None)


@pytest.mark.parametrize("name", FORMATS)
def test_empty_input_has_no_sentences(name, write):
    assert sentences_of(write(""), name) == []


@pytest.mark.parametrize("name", WITH_TAGS)
def test_a_corpus_is_recognised_and_gives_its_tags(name, write):
    path = write(FORMATS[name].example * 3)
    assert detect_format(path) is FORMATS[name]
    assert list(read_tagged(path)) == [Tagged(WORDS, TAGS)] * 3


@pytest.mark.parametrize("name", [name for name, own in FORMATS.items() if issubclass(own, TreeFormat)])
def test_a_treebank_gives_trees_that_read_back_from_brackets(name, write):
    [tree] = read_trees(write(FORMATS[name].example))
    assert Tree.from_string(str(tree)) == tree
    assert [one.words for one in sentences_of(write(FORMATS[name].example), "trees")] == [WORDS]


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("posteriors", [None, [0.5, 1.0, 0.25]])
def test_what_a_tagger_writes_for_it_reads_back(name, posteriors, write):
    [sentence] = sentences_of(write(FORMATS[name].example), name)
    answer = FORMATS[name].write_tags(sentence, ["A", "B", "C"], posteriors, "upos")
    assert list(read_tagged(write(answer))) == [Tagged(WORDS, ["A", "B", "C"])]
