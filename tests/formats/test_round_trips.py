"""Whatever lveg writes, it reads back the same, but for the two spellings that the manual gives."""

import csv
import json
import random
import re

import pytest

from lveg import Tree, read_trees
from lveg.corpus.outline import Outline
from lveg.formats.conllu import conllu_block
from lveg.formats.format import Sentence
from lveg.formats.json_lines import json_line
from lveg.formats.kbest_lists import read_kbest
from lveg.formats.lines import line_of
from lveg.formats.reading import options_with, read_tagged
from lveg.formats.streaming import read_sentence_batches
from lveg.metrics.alignment import are_alike
from lveg.registry import FORMATS

AWKWARD = [
    *["New York", " a", "a\tb", "a\nb", "a\r", "a\u00a0b", "a\u2028b", "\x85", "\x1c", "a\x0bb"],
    *["(", ")", "f(x)", "[", "{a=b}", "<s>", "</s>", "&amp;", "<!--", "#", "%%", "/*", "_", "a_b", "/", "a/b", "a\\"],
    *["*", "0", "*T*", "*pro*", "*T*-1", "*-2", "*0*", "*so*", "\\*T*", "\\\\*pro*", "\\*", "\\0"],
    *["=1+1", "+x", "-x", "@SUM(A1)", "'=1", "''=1", "'", "-", "-5", '"', '""', 'a"b', ",", ";", "|", "a,b", "0.5000"],
]
PLAIN = ["the", "cat", "sat", "on", "mats", "today"]
TAGS = ["NN", "VB", "NP", "C", "-LRB-", ",", "S/NP", "A_B", "=", "PRP$"]
SEEDS = range(25)


def sentences_for(seed):
    chance = random.Random(seed)
    for _ in range(6):
        words = [chance.choice(PLAIN), *chance.choices(AWKWARD, k=2), *chance.choices(PLAIN, k=3)]
        chance.shuffle(words)
        yield words, chance.choices(TAGS, k=len(words))


def plain(texts):
    """A space within a token may have become a no-break space."""
    return [re.sub("[ \t\n\r\v\f]", "\u00a0", text) for text in texts]


def answered(name, words, tags, posteriors, write):
    """Return what `lveg tag` writes for these words, if they came in this format."""
    if name == "jsonl":
        [[sentence]] = read_sentence_batches(write(json_line({"tokens": words})), name)
        return FORMATS[name].write_tags(sentence, tags, posteriors, "upos")
    sentence = Sentence(words=words, file="", line=1)
    if name == "conllu":
        return conllu_block(sentence, 1, tags, posteriors)
    return FORMATS[name].write_tags(sentence, tags, posteriors, "upos")


@pytest.mark.parametrize("has_posteriors", [False, True])
@pytest.mark.parametrize("name", ["tagged", "underscores", "vertical", "csv", "conllu", "jsonl"])
def test_tagged_sentences_read_back_whether_or_not_their_format_is_named(name, has_posteriors, write):
    for seed in SEEDS:
        sentences = list(sentences_for(seed))
        path = write("".join(answered(name, *own, [0.5] * 6 if has_posteriors else None, write) for own in sentences))
        named = "tagged" if name == "underscores" and has_posteriors else name
        for format_name in ("auto", named):
            found = list(read_tagged(path, options_with({"data.format": format_name})))
            assert [(plain(words), tags) for words, tags in found] == [
                (plain(words), tags) for words, tags in sentences
            ]
        assert name != "jsonl" or found == sentences


def test_lines_of_tokens_read_back(write):
    sentences = [words for seed in SEEDS for words, _ in sentences_for(seed)]
    batches = read_sentence_batches(write("the\n" + "".join(map(line_of, sentences))), "tokens")
    assert [own.words for batch in batches for own in batch][1:] == list(map(plain, sentences))


def tree_of(words, tags):
    leaves = [Tree("EQ" if tag == "=" else tag, [word]) for word, tag in zip(words, tags, strict=True)]
    return Tree("ROOT", [Tree("S", [Tree("X", leaves[:2]), Tree("Y", leaves[2:])])])


@pytest.mark.parametrize(
    "form", [str, Tree.indented, lambda tree: f"-1.5\t{tree}", lambda tree: Outline.of(tree).line()]
)
def test_trees_read_back_with_every_word(form, write):
    for seed in SEEDS:
        trees = [tree_of(*own) for own in sentences_for(seed)]
        path = write("".join(f"{form(tree)}\n" for tree in trees))
        for found in (read_trees(path), read_trees(path, full=True), next(read_kbest(path))):
            for tree, other in zip(trees, found, strict=True):
                words = [word.replace("(", "-LRB-").replace(")", "-RRB-") for word in plain(tree.words())]
                assert other.words() == words and other.spans() == tree.spans() and str(other) == str(tree)
                assert all(map(are_alike, tree.words(), other.words()))


def test_a_word_gets_a_backslash_only_if_it_would_be_an_empty_element():
    tree = Tree("S", [Tree(*own) for own in [("NN", ["*T*"]), ("C", ["0"]), ("CD", ["0"]), ("RB", ["*so*"])]])
    assert str(tree) == r"(S (NN \*T*) (C \0) (CD 0) (RB *so*))"


def test_no_cell_of_a_spreadsheet_is_a_formula(write):
    text = answered("csv", AWKWARD, ["=A1"] * len(AWKWARD), None, write)
    cells = [cell for row in csv.reader(text.split("\n")) for cell in row]
    assert {cell for cell in cells if cell[0] in "=+-@\t\r"} == {"-", "-5"}


def test_a_record_of_json_is_one_line_for_any_reader():
    record = {"words": [*AWKWARD, "\u2029", "\udc80", "é"]}
    [line] = json_line(record).splitlines()
    assert json.loads(line.encode()) == record and "é" in line
