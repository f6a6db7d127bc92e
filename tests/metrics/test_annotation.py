import json

import pytest

GOLD = """\
(S (NP-SBJ-1 (N we)) (VP (V were) (VP (V seen) (NP (-NONE- *-1)) (PP-LOC-CLR (P at) (NP (N sea))))))
(S (NP-SBJ (-NONE- *PRO*)) (VP (V go) (ADVP-TMP (R now))))
"""
# It has CRAFT's notation, a wrong antecedent, a trace too many, a wrong function tag, and one on a wrong bracket.
GUESS = """\
(S (NP-SBJ (N we)) (VP (V were) (VP (V seen) (NP-1 (-NONE- *)) (PP-LOC (P at) (NP-TMP-1 (N sea))))))
(S (NP (-NONE- *PRO*)) (VP (V go) (NP (-NONE- *)) (NP-TMP (R now))))
"""


@pytest.fixture
def score(command, write):
    def score(guess, *flags):
        status, out, messages = command("eval", write(GOLD), "-", "--empty-elements", *flags, stdin=guess)
        assert status == 0, messages
        return json.loads(out) if "--json" in flags else out

    return score


@pytest.mark.parametrize("guess", [GUESS, GUESS.replace("(V were)", "(V we) (V re)")], ids=["same", "retokenized"])
def test_each_kind_of_annotation_is_counted_by_itself(guess, score):
    scores = score(guess, "--json", "--function-tags")
    found = {
        kind: (scores[kind]["precision"], scores[kind]["recall"]) for kind in scores if isinstance(scores[kind], dict)
    }
    assert found == {
        "function_tags": (pytest.approx(200 / 3), pytest.approx(200 / 3)),
        "empty_elements": (pytest.approx(200 / 3), 100),
        "antecedents": (pytest.approx(100 / 3), 50),
    }


def test_the_notation_and_the_numbers_of_indices_do_not_matter(score):
    guess = GOLD.replace("SBJ-1", "SBJ-8").replace("(NP (-NONE- *-1))", "(NP-8 (-NONE- *))")
    assert score(guess).splitlines()[-1].split() == ["with", "antecedents", "100.00", "100.00", "100.00", "2"]


def test_a_failed_parse_misses_its_empty_elements(score):
    scores = score("\n" + GOLD.splitlines()[1], "--json")
    assert scores["empty_elements"]["recall"] == 50 and "function_tags" not in scores
