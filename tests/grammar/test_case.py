import pytest

import lveg
from lveg.corpus import styles
from lveg.grammar.case import has_telling_case
from tests.support.demo import DEV, demo_model

_CHANCE_OF_CAPITAL = {"York": 0.99, "Times": 0.5}


@pytest.mark.parametrize(
    ("sentence", "tells"),
    [
        ("The river rose in York .", True),
        ("New York Times", True),
        ("the river rose -LRB- 2 m -RRB-", False),
        ("THE RIVER ROSE", False),
        ("River Floods Old Town", False),
        ("River Rises in the Night", False),
    ],
)
def test_case_tells_nothing_in_a_headline_or_where_there_is_only_one(sentence, tells):
    assert has_telling_case(sentence.split(), lambda word: _CHANCE_OF_CAPITAL.get(word, 0.02)) == tells


@pytest.mark.parametrize("style", [styles.CAPITALS, styles.HEADLINE])
def test_a_sentence_gets_the_same_answer_in_capitals_as_a_headline_and_in_lower_case(style):
    words = "The old farmer saw a small zebu near the river .".split()
    lower, typed = styles.LOWER.recased(words), style.recased(words)
    assert demo_model("tagger").tag_with_confidence(typed) == demo_model("tagger").tag_with_confidence(lower)
    [first], [second] = demo_model().kbest(typed), demo_model().kbest(lower)
    assert first.constituents == second.constituents and first.tree.words() == typed


def test_the_default_parser_keeps_its_accuracy_with_no_stop_and_in_capitals():
    def f1(style):
        golds = [
            styles.without_last_word(own) if style.drops_last(own.words()) else own for own in lveg.read_trees(DEV)
        ]
        guesses = demo_model().predict([style.recased(tree.words()) for tree in golds])
        pairs = [(set(gold.spans()), set(guess.spans())) for gold, guess in zip(golds, guesses, strict=True)]
        return 200 * sum(len(gold & guess) for gold, guess in pairs) / sum(len(one) + len(two) for one, two in pairs)

    assert f1(styles.Style(case=str.upper, drops_stop=True)) > f1(styles.AS_WRITTEN) - 2
