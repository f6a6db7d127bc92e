import json
import os
import subprocess

import pytest

import lveg
from lveg.cli import main
from tests.support.demo import DEV, LVEG, command, demo_model, demo_run

AMBIGUOUS = "We saw the man with the telescope ."


@pytest.fixture
def ask(tmp_path, capsys):
    def run(verb, text, *flags, status=0, recipe=None):
        folder = demo_run(recipe or {"parse": "parser", "tag": "tagger"}[verb])
        (tmp_path / "input").write_text(text, encoding="utf-8")
        capsys.readouterr()
        assert main([verb, str(folder), *map(str, flags), str(tmp_path / "input")]) == status
        return capsys.readouterr()

    return run


def test_output_line_n_answers_input_line_n(ask):
    expected = str(demo_model().parse(AMBIGUOUS.split()))
    assert ask("parse", f"\n{AMBIGUOUS}\n \t\n{AMBIGUOUS}").out == f"\n{expected}\n\n{expected}\n"
    assert ask("parse", "").out == ask("tag", "").out == ""
    assert ask("parse", AMBIGUOUS, "--root", "TOP").out == expected.replace("ROOT", "TOP") + "\n"


def test_parsing_dev_scores_what_training_recorded(ask, tmp_path, capsys):
    (tmp_path / "guess").write_text(ask("parse", DEV.read_text(), "--input", "trees").out)
    main(["eval", str(DEV), str(tmp_path / "guess"), "--json"])
    assert json.loads(capsys.readouterr().out) == pytest.approx(demo_model().record["dev"])


def test_k_best_lists_end_with_an_empty_line_and_can_prune_a_second_parse(ask, tmp_path):
    lists = ask("parse", f"{AMBIGUOUS}\n\n{AMBIGUOUS}\n", "--kbest", 3, "--confidence").out
    lines = lists.split("\n")
    assert [bool(line) for line in lines] == [True] * 3 + [False] * 2 + [True] * 3 + [False] * 2
    scores, trees = zip(*(line.split("\t") for line in lines[:3]), strict=True)
    assert len(set(trees)) == 3
    assert [*map(float, scores)] == pytest.approx(
        [demo_model().log_prob(lveg.Tree.from_string(tree)) for tree in trees], abs=1e-3
    )
    unlikely = str(demo_model().parse(AMBIGUOUS.split(), forbid=[(1, 7)]))  # with no phrase from the verb to the end
    (tmp_path / "lists").write_text(f"{unlikely}\n\n\n{lines[1]}\n\n")
    pruned = ask("parse", f"{AMBIGUOUS}\n\n{AMBIGUOUS}\n", "--prune-with", tmp_path / "lists").out.splitlines()
    for found, listed in ((pruned[0], unlikely), (pruned[2], trees[1])):
        assert set(lveg.Tree.from_string(found).spans()) <= set(lveg.Tree.from_string(listed).spans())
    assert not pruned[1] and pruned[0] != trees[0]
    assert (
        "input:1: this sentence has 2 words" in ask("parse", "Go .\n", "--prune-with", tmp_path / "lists", status=2).err
    )
    assert "more lists" in ask("parse", AMBIGUOUS, "--prune-with", tmp_path / "lists", status=2).err


def test_json_has_each_constituent_with_its_posterior(ask):
    record = json.loads(ask("parse", AMBIGUOUS, "--format", "json", "--confidence").out)
    spans = [(one["label"], one["start"], one["end"]) for one in record["constituents"]]
    assert spans == lveg.Tree.from_string(record["tree"]).spans()[1:] and record["fallback"] is False
    expected = [one.posterior for one in demo_model().kbest(AMBIGUOUS.split())[0].constituents]
    assert [one["posterior"] for one in record["constituents"]] == pytest.approx(expected, abs=1e-5)
    assert record["log_prob"] == pytest.approx(demo_model().log_prob(lveg.Tree.from_string(record["tree"])), abs=1e-3)


@pytest.mark.parametrize("recipe", ["parser", "parser-grammar"])
def test_fast_prunes_harder_unless_a_setting_says_otherwise(ask, recipe):
    def spans(*flags):
        found = ask("parse", AMBIGUOUS, "--format", "json", "--marginals", *flags, recipe=recipe)
        return len(json.loads(found.out)["marginals"])

    forest = demo_model(recipe).settings.forest
    as_trained = [f"--set=forest.p_min={forest.p_min}", f"--set=forest.edge_min={forest.edge_min}"]
    assert spans("--fast") < spans() == spans("--fast", *as_trained, "--set=chart.component_pruning=none")


def test_a_line_past_the_limit_is_flagged_and_the_others_are_unharmed(ask):
    found = ask("parse", f"Go .\n{'dog ' * 5000}\nGo .\n", "--format", "json")
    assert [json.loads(line)["fallback"] for line in found.out.splitlines()] == [False, True, False]
    assert (
        "input:2: fallback tree" in found.err and "forest.max_length" in found.err and "1 of 3 sentences" in found.err
    )


def test_other_forms_of_input(ask):
    assert "(NN and/or)" in ask("parse", "the/DT and/or/NN", "--input", "tagged").out
    trees = ask("parse", "We didn't go. It rained.", "--input", "text", "--fast").out.splitlines()
    assert [lveg.Tree.from_string(tree).words() for tree in trees] == [
        ["We", "did", "n't", "go", "."],
        ["It", "rained", "."],
    ]


def test_tagging_conllu_changes_only_the_tag_column(ask):
    text = "# note\n1-2\tThedog\t_\t_\t_\t_\t_\t_\t_\t_\n"
    text += "1\tThe\tthe\t{}\tx\t_\t2\tdet\t_\t_\n2\tdog\tdog\t{}\ty\t_\t0\troot\t_\tA=b\n\n"
    assert ask("tag", text.format("_", "X"), "--input", "conllu").out == text.format("DT", "NN")
    assert "A=b|TagPosterior=0.9" in ask("tag", text.format("_", "X"), "--input", "conllu", "--confidence").out
    assert ask("tag", "The dog\n\n").out == "The/DT dog/NN\n\n"
    assert ask("tag", "The", "--confidence").out == "The/DT/{:.4f}\n".format(
        demo_model("tagger").tag_with_confidence(["The"])[0][1]
    )


def test_the_wrong_kind_of_model_says_so(ask):
    assert "is a tagger" in ask("parse", "Go", recipe="tagger", status=2).err
    assert "is a parser" in ask("tag", "Go", recipe="parser", status=2).err


def test_a_caller_that_writes_one_line_gets_its_answer_before_the_next():
    options = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "env": os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0"},
    }
    with subprocess.Popen([*LVEG, "parse", demo_run()], encoding="utf-8", **options) as process:
        for word in ("café", "dog"):
            process.stdin.write(f"The {word}\n")
            process.stdin.flush()
            assert f" {word})" in process.stdout.readline()
        process.stdin.close()
    assert process.returncode == 0


def test_a_reader_that_stops_early_causes_a_quiet_exit(tmp_path):
    (tmp_path / "input").write_text(f"{AMBIGUOUS}\n" * 5000)
    with subprocess.Popen(
        [*LVEG, "parse", demo_run(), tmp_path / "input"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_parsing_imports_neither_torch_nor_ray():
    done = command("parse", demo_run(), stdin="Go .\n", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported and not {"torch", "ray", "tensorboard", "scipy.sparse", "syntok"} & imported


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("(S (N a))\n(S (N b)\n", [], "trees:2:"),
        ("", [], "empty"),
        ("a/N b/V\n", ["--config", "parser"], "needs bracketed trees"),
        ("(S (N a))\n", ["--set", "model.component=2"], "model.components"),
        ("(S (N a))\n", ["--dev", "nowhere"], "nowhere: no such file"),
    ],
)
def test_bad_training_input_gets_one_message_and_leaves_no_run(text, flags, cause, tmp_path, capsys):
    (tmp_path / "trees").write_text(text)
    assert main(["train", str(tmp_path / "trees"), "--out", str(tmp_path / "run"), *flags]) == 2
    message = capsys.readouterr().err
    assert cause in message and message.count("\n") == 1
    assert not (tmp_path / "run").exists()
