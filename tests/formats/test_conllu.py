import pytest

from lveg.formats.conllu import Conllu
from lveg.formats.streaming import read_sentence_batches

TEXT = """\
# sent_id = 1
1-2\tdel\t_\t_\t_\t_\t_\t_\t_\t_
1\tde\tde\t{0}\tp\t_\t3\tcase\t_\t{1}
2\t10 000\t_\t{0}\tn\t_\t0\troot\t_\tSpaceAfter=No{2}
2.1\tgone\t_\tVERB\t_\t_\t_\t_\t0:root\t_


# sent_id = 2
1\t#\t_\t{0}\t_\t_\t0\troot\t_\t{1}
2\t_\t_\t{0}\t_\t_\t1\tdep\t_\t{1}

# the end
"""
PLAIN = TEXT.format("_", "_", "")


@pytest.fixture
def blocks(write):
    return lambda text: [one for batch in read_sentence_batches(write(text), "conllu") for one in batch]


def test_only_syntactic_words_are_tagged(blocks):
    assert [block.words for block in blocks(PLAIN) if block.words] == [["de", "10 000"], ["#", "_"]]


def test_retagging_changes_nothing_but_the_tag_column(blocks):
    written = "".join(Conllu.write_tags(block, ["X"] * len(block.words), None, "upos") for block in blocks(PLAIN))
    assert written == TEXT.format("X", "_", "")


def test_a_note_joins_the_last_column_and_replaces_an_earlier_one(blocks):
    old = blocks(TEXT.format("_", "TagPosterior=0", "|TagPosterior=0"))
    written = "".join(Conllu.write_tags(block, ["X", "X"], [0.5, 0.5], "upos") for block in old)
    assert written == TEXT.format("X", "TagPosterior=0.5000", "|TagPosterior=0.5000")


def test_a_last_sentence_gets_the_empty_line_that_it_lacks(blocks):
    [block] = blocks("1\ta\t_\t_\t_\t_\t_\t_\t_\t_")
    assert Conllu.write_tags(block, ["DT"], None, "xpos") == "1\ta\t_\t_\tDT\t_\t_\t_\t_\t_\n\n"
