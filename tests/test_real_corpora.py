"""Short runs on real corpora and on another parser's output."""

import itertools

import lveg
from lveg.formats.brackets import read_kbest


def test_a_fifth_of_gum_trains_a_parser_that_berkeleys_lists_can_prune(shared, tmp_path, command, write):
    trees = list(lveg.read_trees(shared / "data/gum/train.ptb"))
    train, dev = write("\n".join(map(str, trees[::5])), "train"), write("\n".join(map(str, trees[1::50])), "dev")
    parser = lveg.train(train, dev, out=tmp_path / "run", settings={"train.epochs": 3, "spans.epochs": 3}, workers=1)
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
