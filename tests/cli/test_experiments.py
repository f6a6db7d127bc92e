"""`lveg train --test`, `lveg compare` and `--params collins`."""

import json
import statistics

import pytest

import lveg
from tests.support.demo import DEV, TRAIN

pytestmark = pytest.mark.slow

TEST = "The/DT dog/NN ran/VBD ./.\nA/DT dog/VB ./.\n"
COLLINS = "LABELED 1\nCUTOFF_LEN 40\nEQ_LABEL ADVP PRT\nDELETE_LABEL_FOR_LENGTH -NONE-\n"
COLLINS += "".join(f"DELETE_LABEL {label}\n" for label in ["TOP", "-NONE-", ",", ":", "``", "''", "."])


def trained(command, folder, *flags):
    return command("train", DEV, "--dev", TRAIN, "--out", folder, "--config=tagger", "--set=train.epochs=1", *flags)


def test_the_best_model_is_scored_on_the_test_data_once(command, write, tmp_path):
    test = write(TEST)
    run = tmp_path / "run"
    assert trained(command, run)[0] == 0 and "test" not in lveg.load(run).record
    status, _, said = trained(command, run, "--resume", "--test", test)
    model = lveg.load(run)
    expected = lveg.evaluate(test, model.predict([["The", "dog", "ran", "."], ["A", "dog", "."]]))
    assert status == 0 and model.record["test"] == expected and f"test accuracy {expected['accuracy']:.2f}" in said
    assert "Test: `input.txt`, 2 sentences, 7 words" in command("inspect", run)[1]
    before = (run / "model.safetensors").read_bytes()
    assert trained(command, run, "--resume", "--test", test)[0] == trained(command, run, "--resume")[0] == 0
    assert "use `lveg eval`" in trained(command, run, "--resume", "--test", DEV)[2]
    assert (run / "model.safetensors").read_bytes() == before


def test_bad_test_data_is_refused_before_any_training(command, write, tmp_path):
    status, _, said = trained(command, tmp_path / "run", "--test", write("The/DT dog/NN ran/VBD\nIt/PRP ran\n"))
    assert status == 2 and "input.txt:2" in said and "epoch" not in said


def test_runs_that_differ_only_in_their_seed_share_a_row(command, write, tmp_path):
    flags = {"a": ["--seed=1"], "b": ["--seed=2"], "c": ["--seed=1", "--set=train.margin=0.5"]}
    for name, own in flags.items():
        trained(command, tmp_path / name, "--test", write(TEST), *own)
    runs = [tmp_path / name for name in "acba"]
    seeds, alone = map(json.loads, command("compare", *runs, "--json")[1].splitlines())
    scores = [lveg.load(tmp_path / name).record["dev"]["accuracy"] for name in "ab"]
    mean, deviation = statistics.mean(scores), statistics.stdev(scores)
    assert seeds["dev"]["accuracy"] == {"mean": pytest.approx(mean), "deviation": deviation, "values": scores}
    assert (seeds["seeds"], alone["differences"], alone["test"]["accuracy"]["deviation"]) == (
        [1, 2],
        {"train.margin": 0.5},
        None,
    )
    _, first, second = command("compare", *runs)[1].splitlines()
    assert f"{mean:.2f} ± {deviation:.2f}" in first and second.endswith("train.margin=0.5") and "±" not in second
    assert command("compare", tmp_path)[0] == 2


def test_collins_names_the_usual_parameters(command, write):
    gold = write("(TOP (S (NP (N a)) (VP (V b) (PRT (RP c))) (. .)))\n(TOP (S (N a) (: -)))\n", "gold")
    guess = write("(TOP (S (NP (N a)) (VP (V b) (ADVP (RP c)) (. .))))\n(TOP (S (N a) (N -)))\n", "guess")
    named, filed = (command("eval", gold, guess, "--json", "--params", own)[1] for own in ("collins", write(COLLINS)))
    assert named == filed and (json.loads(named)["f1"], json.loads(named)["skipped"]) == (100, 1)
