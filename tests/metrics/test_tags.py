from lveg.corpus.tagged import Tagged
from lveg.metrics.tags import score_tags

GOLD = [Tagged(["time", "flies", "."], ["N", "V", "."]), Tagged(["go"], ["V"])]
GUESS = [["N", "N", "."], ["V"]]


def test_scores_equal_a_count_by_hand():
    assert score_tags(GOLD, GUESS) == {"accuracy": 75, "exact": 50, "sentences": 2}


def test_unknown_words_are_scored_apart():
    assert score_tags(GOLD, GUESS, known={"time", "."})["unknown"] == 50
