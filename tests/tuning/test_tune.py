import json

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lveg
from lveg.cli import main
from lveg.settings.keys import apply
from lveg.training.estimators import projection
from lveg.tuning.beam import beam_search
from lveg.weights.subtypes import wanted_subtypes
from tests.support.demo import DEV, TRAIN
from tests.support.toy import SMALL_SPAN_MODEL, settings_of, trained

pytestmark = pytest.mark.slow


def tune(folder, *flags):
    status = main(["tune", str(TRAIN), "--dev", str(DEV), "--out", str(folder), "--workers", "1", *map(str, flags)])
    return status or [json.loads(line) for line in (folder / "trials.jsonl").read_text().splitlines()[1:]]


def test_beam_search_finds_each_symbols_best_count():
    grammar, settings = trained("parser-grammar").grammar, settings_of("parser-spectral", {"model.subtypes": 16})
    ideal, seen = {"NP": 28, "VP": 4, "N": 24}, {}

    def score(trials):
        for changes in trials:
            counts = wanted_subtypes(grammar, apply(settings, changes).model)
            seen[str(changes)] = -sum(
                abs(count - ideal.get(symbol.name, 16))
                for symbol, count in zip(grammar.symbols[:-1], counts, strict=False)
            )
        return [seen[str(changes)] for changes in trials]

    beam_search(score, grammar, settings, 2)
    assert seen["{}"] == -32 and max(seen.values()) == 0


def test_a_resumed_beam_search_equals_an_unbroken_one_and_decomposes_once(tmp_path, monkeypatch):
    flags, calls, features = ["--config", "parser-spectral", "--search", "beam"], [], projection._features
    monkeypatch.setattr(projection, "_features", lambda *given: calls.append(1) or features(*given))
    whole = tune(tmp_path / "whole", *flags, "--trials", 7)
    assert len(calls) == 1 and len({str(trial["settings"]) for trial in whole}) == 7
    assert tune(tmp_path / "parts", *flags, "--trials", 3) == whole[:3]
    assert tune(tmp_path / "parts", *flags, "--trials", 7) == 2
    assert tune(tmp_path / "parts", *flags, "--trials", 7, "--resume", "--width", 2) == 2
    assert tune(tmp_path / "parts", *flags, "--trials", 7, "--resume") == whole


def test_bayesian_search_writes_a_recipe_that_repeats_its_best_trial(tmp_path):
    pytest.importorskip("optuna")
    barely_trained = SMALL_SPAN_MODEL | {"train.epochs": 1, "train.learning_rate": 1e-5}
    flags = [f"--set={key}={value}" for key, value in barely_trained.items()]
    flags += ["--range", "train.learning_rate=0.01:0.3:log", "--range", "train.batch_size=8,16"]
    assert len(tune(tmp_path / "search", *flags, "--trials", 2)) == 2
    trials = tune(tmp_path / "search", *flags, "--trials", 4, "--resume")
    assert all(0.01 <= trial["settings"]["train.learning_rate"] <= 0.3 for trial in trials[1:])
    best = lveg.train(TRAIN, DEV, out=tmp_path / "best", config=tmp_path / "search" / "best.toml", workers=1)
    assert best.record["dev"]["f1"] == max(trial["score"] for trial in trials) > trials[0]["score"]
    assert [point.step for point in EventAccumulator(str(tmp_path / "search")).Reload().Scalars("search/f1")] == [
        1,
        2,
        3,
        4,
    ]


@pytest.mark.parametrize(
    "flags",
    [
        ["--range", "train.margin=2:1"],
        ["--range", "train.margn=0:1"],
        ["--range", "train.margin=0:1:log"],
        ["--search", "beam"],
    ],
)
def test_a_bad_search_is_refused_before_any_work(flags, tmp_path):
    assert tune(tmp_path / "search", *flags) == 2
    assert not (tmp_path / "search").exists()


@pytest.mark.parametrize(
    "text", ["train.method=adam,em", "decode.decoder=max-recall,viterbi", "spans.width=8:64", "data.max_length=1,50"]
)
def test_a_range_with_a_trial_that_cannot_be_trained_is_refused_before_the_first(text, tmp_path, capsys):
    pytest.importorskip("optuna")
    assert tune(tmp_path, "--range", text) == 2
    assert "cannot be trained" in capsys.readouterr().err and not list(tmp_path.iterdir())
