"""Tagged text with a token on each line, and word_TAG."""

import pytest

from lveg import InputError
from lveg.formats.reading import options_with, read_tagged
from lveg.formats.streaming import read_sentence_batches
from lveg.registry import FORMATS

TWO = ['(/P a_b/N "/P ,/P', "Go/V !/P"]
ROWS = [[token.rpartition("/")[::2] for token in sentence.split()] for sentence in TWO]


def table(row, after="", before="", quote=False):
    """`row` takes the word, the tag, and the numbers of the word and of its sentence."""
    lines = []
    for sentence, tokens in enumerate(ROWS, 1):
        lines.append(before)
        for number, (word, tag) in enumerate(tokens, 1):
            word = {'"': '""""', ",": '","'}.get(word, word) if quote else word
            lines.append(row.format(word=word, tag=tag, number=number, sentence=sentence) + "\n")
        lines.append(after)
    return "".join(lines)


@pytest.fixture
def read(write):
    def read(text, **data):
        options = options_with({f"data.{key}": value for key, value in data.items()})
        return [" ".join(map("/".join, zip(*one, strict=True))) for one in read_tagged(write(text), options)]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "-DOCSTART- -X- O O\n\n" + table("{word} {tag} B-NP O", "\n"),
        "-DOCSTART- O\n" + table("{word} {tag}", "\n"),
        "My corpus\nToken\tPOS\n" + table("{word}\t{tag}", "\n"),
        "My corpus\n\nsent_id\tlemma\tupos\tform\n" + table("{sentence}\tx\t{tag}\t{word}"),
        table("{number}\t{word}\t{tag}"),
        table("{number}\t{word}\t{tag}\t0", "\n"),
        table("{word}\t{tag}\t\tx", "\n", "# id = 7\n"),
        "<doc id='1'>\n" + table("{word}\t{tag}\tx", "<g/>\n</s>\n", "<s n='1'>\n").replace('"', "&quot;") + "</doc>",
        "Sentence #,Word,POS,Tag\n" + table("{sentence},{word},{tag},O", quote=True),
        "sentence;word;tag\n" + table("{sentence};{word};{tag}\n;;").replace("2;!", "２;!"),
        "sep=;\nword;tag\n" + table("{word};{tag}", ";\n", quote=True),
        "word\ttag\n" + table("{word}\t{tag}", "\t\n", quote=True),
        table("{word},{tag}", "\n", quote=True),
        table("{sentence};{word};{tag}"),
        table("{word}_{tag}", "\n"),
        table("{word}/{tag}", "\n"),
        table("{word}_{tag} ", "|").replace("\n", "").replace("|", "\n"),
        table("{number}\t{word}\t_\t{tag}\tX\t_\t0\tdep", "\n"),
        table("{number} {word} _ {tag} X _ 0 dep", "\n"),
        "# global.columns = ID UPOS FORM MWE\n" + table("{number}\t{tag}\t{word}\t*", "\n"),
    ],
)
def test_every_layout_gives_the_same_sentences(read, text):
    assert read(text) == TWO


@pytest.mark.parametrize(
    ("text", "column"),
    [(table("{word} X Y {tag}", "\n"), 4), (table("{number}\t{word}\ta\tb\t{tag}" + "\t_" * 9, "\n"), "5")],
)
def test_a_number_names_the_tags_column(read, text, column):
    assert read(text, column=column) == TWO


def test_a_full_stop_ends_a_sentence_only_where_nothing_else_does(read):
    rows = "Go\tV\tgo\n!\tSENT\t!\n'\tP\t'\n"
    assert read(rows) == ["Go/V !/SENT", "'/P"]
    assert read(f"{rows}\n{rows}") == read(f"<s>\n{rows}</s>\n<s>\n{rows}") == ["Go/V !/SENT '/P"] * 2
    assert read("Go_V\n._.\n" * 200) == ["Go/V ./."] * 200


def test_a_named_format_is_taken_at_its_word(read):
    assert read("a/b c/d\n", format="columns") == ["a/b/c/d"]


def test_the_first_reading_keeps_its_rows(read):
    assert read("word\ttag\n-DOCSTART-\tO\n!\tSENT\nGo\tV\n", reading=1) == ["word/tag -DOCSTART-/O !/SENT Go/V"]
    assert read("a/X\nb/X\n", reading=1) == ["a/X", "b/X"]


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        ("a A O\n" * 20 + "b B\n", {}, ":21: expected 3 columns"),
        ("a A O\nb B O\n", {"column": 4}, ":1: expected the tag in column 4"),
        ("sentence,lexeme,tag\n1,a,X\n", {}, ":1: the header has no column named word"),
        ("<text>\n<s>\nsüß\tA\n".encode("latin-1"), {}, ":3: .*not valid UTF-8"),
        ("word,tag\na,\n", {}, ":2: 'a' has no tag"),
        ("1\ta" + "\tx" * 12 + "\n", {}, ":1: .*this has 14.*data.column"),
        ("# global.columns = ID FORM\n1\ta\n", {}, ":1: .*no UPOS"),
        ("a_X b_X c\n", {}, ":1: 'c' is not word_TAG"),
        ("We saw the dog\nThey fed a cat\n", {}, "neither"),
    ],
)
def test_a_bad_table_gets_its_line_and_cause(read, text, data, message):
    with pytest.raises(InputError, match=message):
        read(text, **data)


def test_tags_go_back_into_the_declared_column(write):
    text = "# global.columns = ID UPOS FORM\n1\t_\tGo\n\n"
    [[sentence]] = read_sentence_batches(write(text), "conllu")
    assert FORMATS["conllu"].write_tags(sentence, ["V"], None, "upos") == text.replace("_", "V")
    with pytest.raises(InputError, match="no MISC"):
        FORMATS["conllu"].write_tags(sentence, ["V"], [1.0], "upos")
