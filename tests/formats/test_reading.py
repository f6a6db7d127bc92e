import pytest
from hypothesis import given
from hypothesis import strategies as st

from lveg import InputError
from lveg.corpus.tagged import Tagged
from lveg.formats.reading import detect_format, options_with, read_tagged
from lveg.registry import FORMATS

SENTENCES = [Tagged(["(", "and/or", ")"], ["P", "CC", "P"]), Tagged(["#", "_", "1"], ["SYM", "SYM", "NUM"])]


def written(sentences, form):
    row, between, around = {
        "conllu": ("{0}\t{1}\t_\t{2}\tx{2}\t_\t0\tdep\t_\t_", "\n", "# text = so\n{}\n\n"),
        "columns": ("{1}\t{2}", "\n", "{}\n\n"),
        "tagged": ("{1}/{2}", " ", "{}\n"),
    }[form]
    rows = ([row.format(i, *pair) for i, pair in enumerate(zip(*one, strict=True), 1)] for one in sentences)
    return "".join(around.format(between.join(own)) for own in rows)


@pytest.mark.parametrize("form", ["conllu", "columns", "tagged"])
@pytest.mark.parametrize("blank", ["\t", "  "])
def test_each_form_is_detected_and_gives_the_same_sentences(write, form, blank):
    path = write(written(SENTENCES, form).replace("\t", blank).replace("\n", " \r\n").rstrip())
    assert detect_format(path) is FORMATS[form]
    assert list(read_tagged(path)) == SENTENCES


@given(
    st.lists(
        st.lists(st.tuples(st.text("a1é#_/().", min_size=1), st.sampled_from(["N", "PRP$", "."])), min_size=1),
        min_size=1,
    ),
    st.sampled_from(["conllu", "columns", "tagged"]),
)
def test_what_is_written_reads_back(tmp_path_factory, pairs, form):
    sentences = [Tagged(["So", *(word for word, _ in own)], ["RB", *(tag for _, tag in own)]) for own in pairs]
    path = tmp_path_factory.getbasetemp() / "tagged.txt"
    path.write_text(written(sentences, form), encoding="utf-8")
    assert list(read_tagged(path)) == sentences


def test_columns_whose_tags_are_brackets_are_not_trees(write):
    assert list(read_tagged(write("(\t(\nsic\tFW\n)\t)\n"))) == [Tagged(["(", "sic", ")"], ["(", "FW", ")"])]


def test_a_treebank_gives_its_tags_without_traces(write):
    path = write("<S ID=1>\n(ROOT\n(S (NP-SBJ (-NONE- *))\n(VB go)\n(CC and/or)))\n(())\n")
    options = options_with({})
    assert list(read_tagged(path, options)) == [Tagged(["go", "and/or"], ["VB", "CC"])]
    assert "skipped 1 trees with no words" in options.findings.record()["notes"]


def test_xpos_can_be_the_tag(write):
    assert next(read_tagged(write(written(SENTENCES, "conllu")), options_with({"data.column": "xpos"}))).tags == [
        "xP",
        "xCC",
        "xP",
    ]


def test_files_of_different_forms_read_as_one(write):
    paths = [write(written(SENTENCES, "tagged"), "a"), write("", "b"), write(written(SENTENCES, "conllu"), "c")]
    assert list(read_tagged(paths)) == SENTENCES * 2


def test_the_taggers_confidences_are_not_taken_for_tags(write):
    path = write("and/or/CC/0.9871 1/2/CD/1.0000\n")
    assert list(read_tagged(path)) == [Tagged(["and/or", "1/2"], ["CC", "CD"])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (written(SENTENCES, "conllu").replace("xCC\t_\t", ""), ":3: .*10 columns"),
        (written(SENTENCES, "conllu").replace("\tCC\t", "\t_\t"), ":3: 'and/or' has no UPOS tag"),
        (written(SENTENCES, "conllu").replace("\n\n", "\n"), ":6: .*no empty line"),
        ("a\tX\nb\tX\nc\n", ":3: .*found 1 columns"),
        ("a\t_\nb\t_\n", ":1: 'a' has no tag"),
        ("a/X b/X\nc/X d\n", ":2: 'd' is not word/TAG"),
        ("Time flies like an arrow .\n", "neither"),
        ("\n", "empty"),
    ],
    ids=range(8),
)
def test_a_bad_corpus_gets_its_line_and_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        list(read_tagged(write(text)))


@pytest.mark.parametrize(("corpus", "count"), [("ud14-en", 2002), ("ud14-id", 559)])
def test_real_corpora_have_their_published_sizes(shared, corpus, count):
    assert len(list(read_tagged(shared / "data" / corpus / "dev.conllu"))) == count
