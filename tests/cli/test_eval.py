import json

import pytest

A = "(S (NP (NN café)) (VP (VBZ helps)) (. .))"
B = "(S (NP (NNS dogs)) (VP (VBP bark)))"
PUNCTUATION = "".join(f"DELETE_LABEL {label}\n" for label in ["TOP", "-NONE-", ",", ":", "``", "''", "."])
COLLINS = f"MAX_ERROR 10\nCUTOFF_LEN 40\nLABELED 1\n{PUNCTUATION}DELETE_LABEL_FOR_LENGTH -NONE-\nEQ_LABEL ADVP PRT\n"


@pytest.fixture
def score(command, write):
    def score(gold, guess, *flags):
        status, out, messages = command("eval", write(gold, "gold"), "-", "--json", *flags, stdin=guess)
        assert status == 0, messages
        return json.loads(out)

    return score


def test_json_has_exactly_the_promised_keys(score):
    assert score(A, f"-3.2\t(ROOT {A})") == dict.fromkeys(["f1", "precision", "recall", "exact", "tagging"], 100) | {
        "sentences": 1
    }
    assert score("a/X b/Y\n", "a/X b/X\n") == {"accuracy": 50, "exact": 0, "sentences": 1}


def test_the_table_shows_all_sentences_and_those_up_to_forty_words(command, write):
    path = write("".join(f"(S {'(N a) ' * (length - 1)}(. .))\n" for length in (40, 41)))
    _, whole, short = command("eval", path, path)[1].splitlines()
    assert (whole.split()[-1], short[:14], short.split()[-1]) == ("2", "up to 40 words", "1")


@pytest.mark.parametrize("failure", ["(())", ""])
def test_a_failed_parse_is_wrong_but_evalb_skips_it(score, write, failure):
    gold, guess = f"{A}\n\n{B}\n", f"{failure}\n{B}\n"
    assert score(gold, guess)["recall"] == 50
    strict = score(gold, guess, "--params", write(COLLINS))
    assert (strict["recall"], strict["sentences"], strict["skipped"]) == (100, 1, 1)


@pytest.mark.parametrize("answer", ["(())\n", "\n", ""])
def test_a_gold_tree_of_traces_is_not_scored(score, answer):
    found = score(f"{A}\n(S (-NONE- *))\n{B}\n", f"{A}\n{answer}{B}\n")
    assert (found["f1"], found["sentences"]) == (100, 2)


def test_a_utf8_guess_is_scored_against_gold_in_a_legacy_encoding(score):
    assert score(A.encode("latin-1"), A, "--encoding", "latin-1")["f1"] == 100


def test_another_spelling_is_the_same_word(score):
    assert score("(S (N café) (N -LRB-) (N ``))", "(S (N cafe\u0301) (N -LRB-) (N “))")["f1"] == 100


@pytest.mark.parametrize(
    ("guess", "message"),
    [
        (f"{A}\n{B.replace('bark', 'bite')}\n", "<stdin>:2: sentence 2 has 'bite' for word 2"),
        (f"{B}\n", "sentence 1 has 'dogs'"),
        (f"{A}\n", "sentence 2 has no guess"),
        (f"{A}\n{B}\n{B}\n", "sentence 3 has no gold"),
        ("", "empty"),
    ],
    ids=range(5),
)
def test_a_mismatch_names_the_first_sentence_that_differs(command, write, guess, message):
    status, out, messages = command("eval", write(f"{A}\n{B}\n"), "-", stdin=guess)
    assert (status, out, messages.count("\n")) == (2, "", 1)
    assert message in messages


def test_as_written_counts_the_root_and_repeated_phrases_that_are_there(score, write):
    found = score("(ROOT (NP (NP (NN a))))", "(NP (NN a))", "--params", write(COLLINS), "--as-written")
    assert (found["matched"], found["gold"], found["guessed"]) == (1, 3, 1)


def test_details_and_a_second_guess_add_their_tables(score, command, write):
    gold, guess = f"{A}\n{B}\n", f"{A.replace('VP', 'PP')}\n{B}\n"
    flags = ["--details", "--against", write(gold, "other")]
    found = score(gold, guess, *flags)
    assert found["errors"] == {"VP labelled PP": 1}
    assert (found["by_label"]["VP"]["recall"], found["by_length"]["1-10"]["sentences"]) == (50, 2)
    assert found["bootstrap"]["difference"] == pytest.approx(-100 / 6)
    assert "leads by -16.67" in command("eval", write(gold), "-", *flags, stdin=guess)[1]


def test_tags_are_scored_across_formats_columns_and_unknown_words(score, write):
    gold = "1\tdogs\t_\tNOUN\tNNS\t_\t_\t_\t_\t_\n2\tbark\t_\tVERB\tVBP\t_\t_\t_\t_\t_\n"
    found = score(gold, "dogs/NNS bark/NN\n", "--column", "xpos", "--train", write("dogs/NNS run/VBP\n"))
    assert (found["accuracy"], found["unknown"]) == (50, 0)
    assert score(B, "dogs/NNS bark/VBP\n")["accuracy"] == 100


def test_params_gives_the_counts_and_skips_of_evalb_itself(command, shared, write):
    files = shared / "data/gum/dev.ptb", shared / "peers/berkeley-gum-dev.ptb"
    _, out, messages = command("eval", *files, "--json", "--params", write(COLLINS))
    wanted = {"f1": 83.04, "exact": 36.76, "sentences": 1556, "matched": 19343, "gold": 23303, "guessed": 23283}
    assert {key: round(json.loads(out)[key], 2) for key in wanted} == wanted
    assert messages.endswith(": 2 3 11 48 89 438 454 774 776 909 922 924 925 957 969 970 977 1083 1415\n")


def test_function_tags_count_only_if_asked(score):
    gold, guess = "(S (NP-SBJ-1 (N a)) (VP (V b) (NP-TMP (N c))))", "(S (NP-SBJ (N a)) (VP (V b) (NP (N c))))"
    assert (score(gold, guess)["f1"], score(gold, guess, "--function-tags")["f1"]) == (100, 75)
    assert score(gold.replace("-", "*"), guess, "--set", "data.function_separator=*")["f1"] == 100


def test_punctuation_of_other_tags_counts_until_it_is_named(command, write, score):
    gold, guess = "(IP (NP (N 狗)) (VP (V 跑)) (PU 。))", "(IP (NP (N 狗)) (VP (V 跑) (PU 。)))"
    said = command("eval", write(gold), write(gold))[2]
    assert "found no Penn punctuation" in said and "--punctuation 'PU'" in said
    assert "Penn" not in command("eval", write(A), write(A))[2]
    assert score(gold, guess)["f1"] == pytest.approx(66.67, abs=0.01)
    assert score(gold, guess, "--punctuation", "PU $.")["f1"] == 100


@pytest.mark.parametrize("flags", [[], ["--as-written"]])
def test_evalb_pairs_lines_and_counts_crossing_brackets(score, write, flags):
    right = "(S (A (P a) (Q b)) (B (R c) (T d)))"
    guesses = ["(A (P a) (Q b)) (B (R c) (T d))", "", "(S (P a) (A (Q b) (R c)) (T d))", right]
    found = score(f"{right}\n" * 3 + "\n", "\n".join(guesses), "--params", write(COLLINS), *flags)
    assert [found[key] for key in ("sentences", "skipped", "matched", "gold", "guessed")] == [2, 2, 3, 6, 4]
    assert [found[key] for key in ("crossing", "average_crossing", "no_crossing")] == [1, 0.5, 50]


def test_a_gold_of_any_format_scores_brackets(score):
    gold = "#BOS 1\na\tN\t--\tHD\t500\n(\t$(\t--\t--\t0\n#500\tNP\t--\t--\t0\n#EOS 1\n"
    assert [score(gold, "(VROOT (NP (N a)) ($-LRB- -LRB-))")[key] for key in ("f1", "tagging")] == [100, 100]
