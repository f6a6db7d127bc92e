"""An annotation that is very rare among its tag's tokens still gets a word."""

import lveg

_USUAL = "(ROOT (S (NP (NN dogs)) (VP (VBP bark)) (. .)))"
_RARE = "(ROOT (FRAG (NP (NN dogs)) (. .)))"


def test_a_tag_that_has_some_parent_once_in_thousands_of_times_gives_a_model_that_opens_and_parses(write, tmp_path):
    trees = write("\n".join([*[_USUAL] * 2000, _RARE]))
    changes = {"markov.least_count": 0}
    parser = lveg.train(trees, trees, out=tmp_path / "run", config="parser-markov", settings=changes, workers=1)
    assert str(parser.parse(["dogs", "."])) == _RARE
