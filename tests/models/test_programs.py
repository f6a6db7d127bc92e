"""Models in the hands of programs: saved, pickled, and shared among threads and processes."""

import multiprocessing
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import lveg
from tests.support.demo import DEV, demo_model, demo_run
from tests.support.toy import TREES, public, values_of

GOLD = list(lveg.read_trees(DEV))
SENTENCES = [tree.words() for tree in GOLD]


@pytest.mark.parametrize("recipe", ["parser", "tagger"])
def test_a_saved_model_has_the_answers_and_the_settings_of_the_loaded_one(recipe, tmp_path):
    model = lveg.load(demo_run(recipe), {"decode.decoder": "max-rule-product"} if recipe == "parser" else {})
    assert (model.settings != demo_model(recipe).settings) == (recipe == "parser")
    model.save(tmp_path / "new" / "one.safetensors")
    again = lveg.load(tmp_path / "new" / "one.safetensors")
    assert (again.settings, again.record) == (model.settings, model.record)
    assert np.array_equal(values_of(again), values_of(model))
    assert again.predict(SENTENCES) == model.predict(SENTENCES)
    with pytest.raises(lveg.InputError, match="a folder"):
        model.save(tmp_path)


def test_workers_give_the_answers_of_one_process_and_its_warnings():
    sentences = [*SENTENCES * 20, ["long"] * 401]
    tags = [["NN", *[None] * (len(words) - 1)] if i % 2 else None for i, words in enumerate(sentences)]
    with warnings.catch_warnings(action="ignore", category=lveg.FallbackWarning):
        expected = [demo_model().parse(words, tags=own) for words, own in zip(SENTENCES, tags, strict=False)]
    with pytest.warns(lveg.FallbackWarning) as caught:
        found = list(demo_model().parse_many(iter(sentences), tags=iter(tags), workers=2))
    assert found[:-1] == expected * 20 and "401 words" in str(caught[-1].message)
    assert list(demo_model("tagger").tag_many(sentences, workers=2)) == demo_model("tagger").predict(sentences)


def test_workers_end_when_their_answers_are_dropped():
    trees = demo_model().parse_many(SENTENCES * 100, workers=2)
    next(trees)
    workers = psutil.Process().children()
    trees.close()
    assert len(workers) >= 2 and len(psutil.Process().children()) == len(workers) - 2


@pytest.mark.parametrize("tags", [[None], [None] * 3, ["DT", "NN"]])
def test_tags_must_pair_with_the_sentences(tags):
    with pytest.raises(lveg.InputError, match="for each sentence"):
        list(demo_model().parse_many(SENTENCES[:2], tags=tags))


def test_spans_and_constituents_go_back_into_require():
    parser = demo_model()
    for words in SENTENCES[:20]:
        *_, other = parser.kbest(words, 5)
        for brackets in (other.tree.spans(), other.constituents):
            assert set(parser.parse(words, require=brackets).spans()) >= set(other.tree.spans())
    assert ("NP", 0, 2) not in parser.parse(["The", "dog", "ran", "."], forbid=[("NP", 0, 2)]).spans()


@pytest.mark.parametrize(
    "recipe", ["parser", "parser-grammar", "parser-context", "parser-surface", "parser-pretrained", "tagger"]
)
def test_threads_share_a_fresh_copy_and_get_the_answers_of_one(recipe, monkeypatch):
    monkeypatch.setattr("lveg.grammar.lexicon._NEW_WORDS_KEPT", 2)
    jobs = [[[*tree.words(), f"new{i % 3}"] for tree in TREES[i % 4 :]] for i in range(24)]
    usual = sys.getswitchinterval()
    with warnings.catch_warnings(action="ignore", category=lveg.FallbackWarning):
        expected = list(map(public(recipe).predict, jobs))
        model = pickle.loads(pickle.dumps(public(recipe)))
        assert np.array_equal(values_of(model), values_of(public(recipe)))
        sys.setswitchinterval(1e-6)
        try:
            with ThreadPoolExecutor(6) as threads:
                assert list(threads.map(model.predict, jobs)) == expected
        finally:
            sys.setswitchinterval(usual)


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_pool_of_processes_takes_a_models_method(start):
    with multiprocessing.get_context(start).Pool(1) as pool:
        assert pool.map_async(demo_model().parse, SENTENCES[:4]).get(200) == demo_model().predict(SENTENCES[:4])
