import json

import pytest

from tests.support.demo import FRENCH_DEV, demo_run, french_run

TEXT = "Il va au lac. L'eau\nest froide !\n"
CONLLU = """\
# newpar
# sent_id = 1
# text = Il va au lac.
1|Il|_|PRON|_|_|_|_|_|_
2|va|_|VERB|_|_|_|_|_|_
3-4|au|_|_|_|_|_|_|_|_
3|à|_|ADP|_|_|_|_|_|_
4|le|_|DET|_|_|_|_|_|_
5|lac|_|NOUN|_|_|_|_|_|SpaceAfter=No
6|.|_|PUNCT|_|_|_|_|_|_

# sent_id = 2
# text = L'eau est froide !
1|L'|_|DET|_|_|_|_|_|SpaceAfter=No
2|eau|_|NOUN|_|_|_|_|_|_
3|est|_|AUX|_|_|_|_|_|_
4|froide|_|ADJ|_|_|_|_|_|_
5|!|_|PUNCT|_|_|_|_|_|_

""".replace("|", "\t")


def test_each_sentence_gets_a_line(command):
    assert command("tokenize", french_run(), stdin=TEXT)[:2] == (0, "Il va à le lac .\nL' eau est froide !\n")


def test_a_model_with_no_tokenizer_splits_by_the_rules_and_says_when_those_do_not_apply(command):
    status, out, messages = command("tokenize", demo_run(), stdin="It didn't run.\n\n猫が庭で寝ている\n")
    assert (status, out) == (0, "It did n't run .\n猫が庭で寝ている\n")
    assert "<stdin>:3: the model has no tokenizer for the" in messages


def test_json_has_each_files_own_offsets(command, write):
    files = [write(TEXT, "a.txt"), write("\nAu café", "b.txt")]
    *_, last = map(json.loads, command("tokenize", french_run(), *files, "--format=json")[1].splitlines())
    assert last == {"words": ["À", "le", "café"], "file": files[1], "line": 2, "offsets": [[1, 3], [1, 3], [4, 8]]}


def test_tagged_raw_text_is_written_as_conllu_with_its_text_and_multiword_tokens(command):
    assert command("tag", french_run(), "--input=text", "--format=conllu", stdin=TEXT)[1] == CONLLU


@pytest.mark.parametrize("verb", [["tokenize"], ["tag", "--input=text"]])
def test_conllu_from_the_raw_text_of_dev_is_scored_against_dev(verb, command):
    lines = FRENCH_DEV.read_text("utf-8").splitlines()
    text = " ".join(line.removeprefix("# text = ") for line in lines if line.startswith("# text"))
    _, guess, _ = command(verb[0], french_run(), *verb[1:], "--format=conllu", stdin=text.replace(". Puis", ".Puis"))
    scores = json.loads(command("eval", FRENCH_DEV, "-", "--json", stdin=guess)[1])
    assert scores["sentences"] == 10 and scores["word_f1" if verb == ["tokenize"] else "accuracy"] > 95


def test_a_missing_file_is_refused(command, tmp_path):
    status, out, messages = command("tokenize", french_run(), tmp_path / "none.txt")
    assert (status, out) == (2, "") and "none.txt" in messages
