"""Short runs on real corpora and on another parser's output."""

import itertools

import pytest

import lveg
from lveg.formats.kbest_lists import read_kbest
from lveg.formats.reading import read_tagged
from lveg.formats.streaming import sentences_in

pytestmark = pytest.mark.slow


def test_a_fifth_of_gum_trains_a_parser_that_berkeleys_lists_can_prune(shared, tmp_path, command, write):
    trees = list(lveg.read_trees(shared / "data/gum/train.ptb"))
    train, dev = write("\n".join(map(str, trees[::5])), "train"), write("\n".join(map(str, trees[1::50])), "dev")
    parser = lveg.train(train, dev, out=tmp_path / "run", settings={"train.epochs": 1, "spans.epochs": 3}, workers=1)
    assert parser.record["dev"]["f1"] > 73  # the treebank grammar alone is near 64

    lists = shared / "peers/berkeley-kbest.ptb"
    status, out, err = command("parse", tmp_path / "run", shared / "peers/kbest-input.txt", "--prune-with", lists)
    assert status == 0 and "fallback" not in err
    for line, listed in zip(out.splitlines(), read_kbest(lists), strict=True):
        assert set(lveg.Tree.from_string(line).spans()[1:]) <= set(itertools.chain(*map(lveg.Tree.spans, listed)))


def test_indonesian_trains_a_tagger_in_one_epoch(shared, tmp_path):
    train, dev = (shared / f"data/ud14-id/{split}.conllu" for split in ("train", "dev"))
    assert (
        lveg.train(train, dev, out=tmp_path, settings={"train.epochs": 1}, workers=1).record["dev"]["accuracy"] > 92.5
    )


@pytest.mark.parametrize(("language", "tokens", "sentences"), [("fr", 99.3, 88), ("vi", 86, 95), ("th", 88, 20)])
def test_a_tokenizer_is_learned_from_universal_dependencies(shared, tmp_path, language, tokens, sentences):
    train, dev = (shared / f"data/ud2-{language}/{split}.conllu.gz" for split in ("train", "dev"))
    settings = {"train.epochs": 1, "tokenizer.epochs": 3}
    scores = lveg.train(train, dev, out=tmp_path, settings=settings, workers=1).record["tokenizer"]
    assert scores["tokens"] > tokens and scores["sentences"] > sentences


def test_text_from_the_web_is_split_as_a_treebank_would_have_it(shared):
    sentences = sentences_in((shared / "cases/web.txt").read_text("utf-8"))
    assert [sentence.words[0] for sentence in sentences] == ["Non-members", "I", "It", "We", "The"]
    assert {"e-mail", "US$", "4", ":-D", "n´t", "😀"} <= {word for sentence in sentences for word in sentence.words}


@pytest.mark.parametrize(
    ("case", "wanted"),
    [
        ("empty-words.psd", ["海 を 見る 。", "待て 。"]),
        ("word-hyphen-lemma.psd", ["Hundur$ $inn svaf .", "Kettir sofa , oft ."]),
        ("discontinuous.discbracket", ["Is Rex asleep ?"]),
        ("header-row.tsv", ["The dog", "It ran"]),
        ("four-columns.txt", ["Rex ( a dog ) slept"]),
        ("vertical.vrt", ["The dogs .", "They ran"]),
        ("underscores.txt", ["The dog ( Rex ) ate hot_dogs ."]),
        ("spreadsheet.csv", ["Rex , sit", "Good dog"]),
        ("eight-columns.conll", ["The dog"]),
        ("plus.conllup", ["The dog"]),
        ("word-and-lemma.tbf", ["Los gatos duermen ."]),
        ("lemma-nodes.gld", ["Kettir sofa"]),
        ("morphemes.txt", ["고양이 가 자 ㄴ다 ."]),
        ("negra.export", ["Der Hund schläft ."]),
        ("folder", ["Rex slept"]),
    ],
)
def test_imitations_of_published_corpora_give_their_words(shared, case, wanted):
    assert [" ".join(sentence.words) for sentence in read_tagged(shared / "cases" / case)] == wanted


def test_icelandic_is_read_without_its_lemmas_and_its_empty_elements(shared):
    words = [word for tree in lveg.read_trees(shared / "data/icepahc/dev.psd.gz") for word in tree.words()]
    assert words[:5] == ["Gissur", "Þorvaldsson", "bjó", "að", "Reykjum"]
    assert [word for word in words if "*" in word or "-" in word[1:-1]] == []
