import pytest

from lveg import InputError, read_trees
from lveg.formats.reading import detect_format, options_with, read_tagged
from lveg.formats.streaming import read_sentence_batches
from lveg.registry import FORMATS

TREE = "(S (NP (N birds)) (VP (V sing)))\n"
ROWS = "1\tbirds\t_\tN\t_\t_\t_\t_\t_\t_\n2\tsing\t_\tV\t_\t_\t_\t_\t_\t_\n\n"
CLUTTER = {
    "0-about.txt": "This is the corpus (second edition).\nIt has trees.\n(See the manual.)\n",
    "manual.pdf": b"%PDF\0\xff",
    "stats.xml": "<stats>\n<size>2</size>\n</stats>\n",
    "text/a.txt": "birds sing\n",
    "nothing.txt": "",
}


@pytest.fixture
def folder(write, tmp_path):
    def folder(files):
        for name, content in files.items():
            write(content, f"corpus/{name}")
        return tmp_path / "corpus"

    return folder


def test_every_reader_takes_the_treebank_and_names_the_rest(folder, caplog):
    corpus = folder(CLUTTER | {"const/a.mrg": TREE, "const/b.txt": TREE, "dep/a.conllu": ROWS * 2})
    assert detect_format(corpus) is FORMATS["trees"] and not caplog.messages
    assert len(list(read_trees(corpus))) == 2
    assert caplog.messages == [
        f"{corpus}: skipped 5 files of other kinds: 0-about.txt, dep/a.conllu, manual.pdf, stats.xml, text/a.txt"
    ]
    assert len(list(read_tagged(corpus))) == 2
    for name in ("trees", "conllu"):
        assert [one.words for batch in read_sentence_batches(corpus, name) for one in batch] == [["birds", "sing"]] * 2


def test_an_example_tree_does_not_make_a_treebank_but_a_setting_can(folder):
    corpus = folder({"a.conllu": ROWS * 20, "example.ptb": TREE})
    assert len(list(read_tagged(corpus))) == 20
    assert len(list(read_tagged(corpus, options_with({"data.format": "trees"})))) == 1
    assert len(list(read_tagged(corpus, options_with({"data.reading": 1})))) == 21


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("b.mrg", TREE[:-2], "never closed"),
        ("b.txt", TREE + TREE[:-2], "never closed"),
        ("b.txt", TREE.replace("birds", "vögel").encode("latin-1"), "not valid UTF-8"),
        ("b.mrg", b"\0\0\0", "binary"),
        ("b.mrg", "birds sing here\n", "no bracketed trees"),
    ],
)
def test_a_broken_file_of_the_corpus_is_still_an_error(folder, name, content, message):
    with pytest.raises(InputError, match=f"{name}:.*{message}"):
        list(read_trees(folder({"a.mrg": TREE, name: content})))
