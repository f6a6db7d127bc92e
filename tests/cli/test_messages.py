"""What the commands say about their input, and that users' text stays text."""

import os
import pty
import subprocess

import pytest

import lveg
from lveg.settings.recipes import recipes
from tests.support.demo import DEV, LVEG, demo_run

QUICK = ["--workers", 1, "--config", "parser-markov"]
LEMMAS = "( (IP (NP (N Fuglar-fugl)) (VB flugu-fljúga) (. .-.)) (ID A,1))\n"


def test_training_opens_with_the_corpus_as_it_was_understood(command, write, tmp_path):
    path = write(LEMMAS * 5)
    status, _, said = command("train", path, "--dev", write(LEMMAS, "dev"), "--out", tmp_path / "run", *QUICK)
    assert status == 0 and said.count("cut the lemmas off 15 words") == said.count("off 3 words") == 1
    assert f"{path}: read as bracketed trees" in said and "5 sentences, 15 words, 3 tags and 2 phrase labels" in said
    assert "( (IP (NP (N Fuglar)) (VB flugu) (. .)))" in said and "unlike" not in said
    assert "cut the lemmas off 15 words" in command("inspect", tmp_path / "run")[1]


@pytest.mark.parametrize(
    ("setting", "word"), [("data.lemmas=auto", "Já"), ("data.lemmas=none", "Já-já"), ("data.reading=1", "Já-já")]
)
def test_a_model_reads_trees_as_its_corpus_was_read(command, write, tmp_path, setting, word):
    assert command("train", write(LEMMAS * 5), "--out", tmp_path / "run", *QUICK, "--set", setting)[0] == 0
    parsed = command("parse", tmp_path / "run", "--input", "trees", stdin="( (N Já-já))")[1]
    assert lveg.Tree.from_string(parsed).words() == [word]
    assert "(NN Já-já)" not in parsed and "Já-já" in command("parse", demo_run(), "--input=trees", stdin="(N Já-já)")[1]


def test_training_points_to_a_separator_and_to_punctuation_until_they_are_named(command, write, tmp_path):
    path = write("(S (NP*SB (N dogs)) (VP (V see) (NP*OB (N cats))) (PU 。))\n" * 5)
    said = command("train", path, "--out", tmp_path / "a", *QUICK)[2]
    assert "data.function_separator='*'" in said and "data.punctuation='PU'" in said
    settings = ["--set=data.function_separator=*", "--set=data.punctuation=PU"]
    said = command("train", path, "--out", tmp_path / "b", *QUICK, *settings)[2]
    assert "(NP (N dogs))" in said and "data." not in said


@pytest.mark.parametrize(("reading", "f1"), [(1, 100), (2, 50)])
def test_dev_is_scored_with_the_function_tags_that_are_learned(write, tmp_path, reading, f1):
    tree = "(S (NP-SB (N dogs)) (V run))\n"
    settings = {"data.function_tags": True, "data.reading": reading}
    dev = write(tree.replace("SB", "OB"), "dev")
    parser = lveg.train(
        write(tree * 5), dev, out=tmp_path / "run", config="parser-markov", settings=settings, workers=1
    )
    assert parser.record["dev"]["f1"] == f1


def test_input_of_unknown_words_gets_one_warning(command, write, tmp_path):
    foreign = "Fuglarnir flugu yfir fjallið í morgun .\n"
    assert command("parse", demo_run(), stdin=foreign * 100)[2].count("looks unlike the training data") == 1
    assert command("parse", demo_run(), stdin="The dog saw the man with Zanzibar .\n")[2] == ""
    dev = write(" ".join(f"{word}/Y" for word in foreign.split()), "dev")
    said = command("train", write("a/X b/X\n"), "--dev", dev, "--out", tmp_path / "run", "--workers", 1)[2]
    assert "lacks 6 of 6 words" in said and "lacks 7 of 7 tags" in said


def test_raw_text_as_tokens_is_parsed_as_it_is_with_one_hint(command):
    _, out, said = command("parse", demo_run(), stdin="The dog ran. It slept.\nThe man ran.\n")
    assert " slept.)" in out and said.count("--input text") == 1


def test_no_escape_sequence_reaches_a_terminal(command, write, tmp_path):
    hostile = "\x1b[2J\x9b"
    gold = write(f"(S (A{hostile} (N{hostile} a{hostile})) (V b))\n" * 5)
    outputs = [
        command("train", gold, "--out", tmp_path / "run", *QUICK),
        command("inspect", tmp_path / "run"),
        command("inspect", tmp_path / "run", "--symbol", f"N{hostile}"),
        command("eval", gold, gold, "--details"),
        command("eval", gold, gold, "--details", "--json"),
        command("eval", gold, tmp_path / hostile),
    ]
    assert all("\\u001b[2J\\u009b" in out + said and not {*"\x1b\x9b"} & {*out, *said} for _, out, said in outputs)
    assert f"a{hostile})" in command("parse", tmp_path / "run", gold, "--input", "trees")[1]
    reader, terminal = pty.openpty()
    subprocess.run([*LVEG, "parse", tmp_path / "run", gold, "--input", "trees"], stdout=terminal, check=True)
    shown = os.read(reader, 10_000)
    assert b"a\\u001b[2J" in shown and b"\x1b" not in shown


def test_a_folder_gets_as_many_workers_as_its_text_in_one_file(command, write, tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr("lveg.forest.lattice.LatticeBuilder.words_worth_ray", 20_000)
    monkeypatch.setattr("lveg.parallel.start.usable_cores", lambda: 7)
    monkeypatch.setattr("lveg.parallel.start.open_mapper", lambda workers, *_: exit(asked.append(workers)))
    for name in "abc":
        write("The dog ran .\n" * 400, f"text/{name}")
    for source in ("text/a", "text"):
        command("tag", demo_run("tagger"), tmp_path / source)
    assert asked == [None, 7]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("prase model", "parse"),
        ("parse model --kbets 3", "--kbest"),
        ("parse model -kbest 3", "--kbest"),
        ("parse model --format jsno", "json"),
        ("tag model --confidense", "--confidence"),
        ("train a.ptb --ouy=runs", "--out"),
        (f"train {DEV} --out x --config parser-fsat", "parser-fast"),
        (f"train {DEV} --out x --set train.epoch=3", "train.epochs"),
        ("--verison", "--version"),
    ],
)
def test_a_mistyped_name_gets_the_nearest(typed, meant, command):
    status, _, said = command(*typed.split())
    assert status == 2 and f"did you mean {meant!r}?" in said


def test_every_recipe_is_listed_with_what_it_is_for(command):
    rows = [line.split(maxsplit=1) for line in command("recipes")[1].splitlines()]
    assert [name for name, _ in rows] == list(recipes())
    assert all(purpose.startswith("For ") and purpose.endswith(".") and len(purpose) < 100 for _, purpose in rows)
