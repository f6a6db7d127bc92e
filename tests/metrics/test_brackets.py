import random
from itertools import combinations

import pytest

from lveg import InputError, Tree, read_trees
from lveg.metrics.brackets import by_label, compare, errors, score_trees
from lveg.metrics.crossing import count_crossing
from lveg.metrics.parameters import read_parameters

GOLD = Tree.from_string("(ROOT (S (NP (DT a) (NN dog)) (VP (VBD woke) (PRT (RP up))) (. .)))")
GUESS = Tree.from_string("(TOP (S (DT a) (NP (NN dog)) (PP (VBN woke) (ADVP (RP up) (NN .)))))")


def test_scores_equal_a_count_by_hand():
    # S and PRT match, whatever the root, the full stop's place and its guessed tag.
    wanted = {"f1": 75.0, "precision": 75.0, "recall": 75.0, "exact": 50.0, "tagging": 87.5, "sentences": 2}
    assert score_trees([GOLD, GOLD], [GUESS, GOLD]) == wanted


def test_a_failed_parse_is_wholly_wrong():
    wanted = {"f1": pytest.approx(200 / 3), "precision": 100, "recall": 50, "exact": 50, "tagging": 50, "sentences": 2}
    assert score_trees([GOLD, GOLD], [None, GOLD]) == wanted


def test_a_bracket_matches_only_once():
    once, twice = Tree.from_string("(NP (NN a) (. .))"), Tree.from_string("(NP (NP (NN a)) (. .))")
    assert (score_trees([once], [twice])["precision"], score_trees([twice], [once])["recall"]) == (50, 50)


def test_function_tags_do_not_count():
    one, other = (Tree("", [Tree(label, [Tree("NN", ["a"])])]) for label in ("NP-SBJ", "NP-TMP"))
    assert score_trees([one], [other])["f1"] == 100


def test_mistakes_are_named_and_counted_by_label():
    found = compare(GOLD, GUESS)
    assert sorted(errors(found)) == ["NP extra", "NP missed", "VBD tagged VBN", "VP labelled PP"]
    assert {label: row["f1"] for label, row in by_label([found]).items()} == {
        "S": 100,
        "PRT": 100,
        "NP": 0,
        "VP": 0,
        "PP": 0,
    }


def test_the_berkeley_parser_gets_its_published_score(shared):
    scores = score_trees(read_trees(shared / "data/gum/dev.ptb"), read_trees(shared / "peers/berkeley-gum-dev.ptb"))
    assert (round(scores["f1"], 2), round(scores["exact"], 2), scores["sentences"]) == (82.83, 36.32, 1575)


@pytest.mark.parametrize(
    ("parameters", "guess", "matched"),
    [
        ("LABELED 1", "(X (NN dogs) (POS '))", []),
        ("LABELED 0", "(X (NN dogs) (POS '))", ["NP"]),
        ("EQ_LABEL X NP", "(X (NN dogs) (POS '))", ["NP"]),
        ("EQ_LABEL X Y\nEQ_LABEL Y NP", "(X (NN dogs) (POS '))", []),
        ("DELETE_LABEL X\nEQ_LABEL X NP", "(NP (NN dogs) (POS '))", []),
        ("LABELED 1", "(NP (NN Dogs) (POS '))", None),
        ("EQ_WORD Dogs dogs", "(NP (NN Dogs) (POS '))", ["NP"]),
        ("DELETE_LABEL ''", "(NP (NN dogs) ('' '))", None),
        ("DELETE_LABEL ''\nQUOTE_LABEL ''\nQUOTE_LABEL POS", "(NP (NN dogs) ('' '))", ["NP"]),
    ],
)
def test_each_evalb_parameter_has_its_effect(write, parameters, guess, matched):
    trees = map(Tree.from_string, ["(NP (NN dogs) (POS '))", guess])
    found = compare(*trees, read_parameters(write(parameters)))
    assert (found and found.matched) == matched


def test_an_empty_parameter_file_is_refused(write):
    with pytest.raises(InputError, match="no EVALB parameters"):
        read_parameters(write("# nothing\n"))


@pytest.mark.parametrize("line", ["DELETE_LABELS X", "EQ_LABEL X", "CUTOFF_LEN many"])
def test_a_bad_parameter_is_refused_with_its_line(write, line):
    with pytest.raises(InputError, match=":3: "):
        read_parameters(write(f"## comment\n\n{line}\n"))


@pytest.mark.parametrize("seed", range(30))
def test_crossing_brackets_are_those_that_any_pair_shows(seed):
    chance = random.Random(seed)
    spans = list(combinations(range(8), 2))
    crosses = lambda one, other: one[0] < other[0] < one[1] < other[1] or other[0] < one[0] < other[1] < one[1]  # noqa: E731
    gold = []
    for span in chance.choices(spans, k=8):
        if not any(crosses(span, other) for other in gold):
            gold.append(span)
    assert count_crossing(gold, spans, 7) == sum(any(crosses(span, other) for other in gold) for span in spans)
