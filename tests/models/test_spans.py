"""Tags that mark spans: their schemes, their scores, and a tagger that keeps to them."""

import json
import pickle
import random
from itertools import pairwise, product

import numpy as np
import pytest

import lveg
from lveg.corpus.schemes import SCHEMES, is_legal, spans_of
from lveg.models.inference.tagging import TagPipeline
from lveg.models.model_file import read_model
from tests.support.truth import all_trees, weigher

NAMES = {"PER": [["Ana"], ["Ana", "Lima"], ["Lee", "Ana", "Park"]], "LOC": [["Lima"], ["Lee", "Park"]]}
EXACT = {"forest.tag_min": 0.0, "lexicon.floor": 0.0, "chart.negligible": 0.0, "train.epochs": 2, "data.restyle": 0.0}
EXACT |= {"window.kind": "none"}  # enumeration knows only the grammar


def written(spans, length, scheme):
    tags = ["O"] * length
    for label, start, end in spans:
        prefixes = ["I"] * (end - start)
        if scheme != "iob1" or (start and tags[start - 1][2:] == label):
            prefixes[0] = "B"
        if scheme == "bioes":
            prefixes[-1] = "E" if end - start > 1 else "S"
        tags[start:end] = [f"{prefix}-{label}" for prefix in prefixes]
    return tags


def corpus(scheme, count=80):
    chance = random.Random(0)
    for _ in range(count):
        words, spans = [], []
        for label in chance.choices([*NAMES, "", ""], k=5):
            name = chance.choice(NAMES[label]) if label else [chance.choice(["saw", "in"])]
            spans += [(label, len(words), len(words) + len(name))] if label else []
            words += name
        yield (words, written(spans, len(words), scheme)), spans


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_legal_sequences_are_just_those_that_write_some_spans(scheme):
    prefixes = "BIES" if scheme == "bioes" else "BI"
    for tags in map(list, product(["O", *(f"{prefix}-{label}" for prefix in prefixes for label in "XY")], repeat=3)):
        is_written = written(spans_of(tags), 3, scheme) == tags
        assert is_written == all(is_legal(scheme, *pair) for pair in pairwise(["O", *tags, "O"])), tags
    assert all(spans_of(tags) == spans for (_, tags), spans in corpus(scheme))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_tagger_tells_its_scheme_and_keeps_to_it(scheme, tmp_path, caplog):
    caplog.set_level("INFO", "lveg")
    sentences = [own for own, _ in corpus(scheme)]
    tagger = lveg.train(sentences, sentences[:20], out=tmp_path, settings={"train.epochs": 2, "lexicon.dense_tags": 2})
    assert f"in the scheme {scheme.upper()}" in caplog.text and "best dev span_f1" in caplog.text
    chance = random.Random(1)
    odd = [chance.choices(["Park", "Lee", "Lima", "in", "Zed"], k=4) for _ in range(200)]

    def illegal(model):
        return sum(not is_legal(scheme, *pair) for tags in model.predict(odd) for pair in pairwise(["O", *tags, "O"]))

    assert illegal(tagger) == illegal(lveg.load(tmp_path, {"lexicon.max_tags": 1})) == 0
    assert scheme == "iob1" or illegal(lveg.load(tmp_path, {"data.spans": "none", "lexicon.max_tags": 1})) > 0


@pytest.mark.parametrize("scheme", ["iob2", "bioes"])
def test_with_one_subtype_a_spans_probability_equals_enumeration(scheme, tmp_path):
    sentences = [own for own, _ in corpus(scheme)]
    settings = EXACT | {"model.family": "log-subtypes", "model.subtypes": 1}
    lveg.train(sentences, sentences[:20], out=tmp_path, settings=settings)
    model = read_model(tmp_path)
    [member] = model.members.values()
    words = ["Lee", "Park", "Lima"]
    weights = {}
    for tree in all_trees(model.grammar, words):
        tags = [model.grammar.tags[model.grammar.rules.parent[node.rule]] for node in tree.walk() if not node.children]
        if all(is_legal(scheme, *pair) for pair in pairwise(["O", *tags, "O"])):
            weights[tuple(spans_of(tags))] = weigher(member.form)(tree)
    _, tagging = TagPipeline(model).tag_batch([["in"], words])
    expected = [sum(weight for own, weight in weights.items() if span in own) for span in tagging.spans]
    assert expected and [span.probability for span in tagging.spans] == pytest.approx(
        np.array(expected) / sum(weights.values()), abs=1e-4
    )


def test_spans_come_with_their_offsets_in_python_and_in_json(tmp_path, command):
    sentences = [own for own, _ in corpus("iob2")]
    [sentence] = lveg.train(sentences, sentences[:20], out=tmp_path).tag_text("saw  Lee Ana Park in")
    [span] = pickle.loads(pickle.dumps(sentence.spans))
    assert (span, span.offsets) == (("PER", 1, 4), (5, 17)) and 0.5 < span.probability <= 1
    record = json.loads(command("tag", tmp_path, "--input=text", "--format=json", stdin="saw  Lee Ana Park in")[1])
    assert record["spans"] == [
        {
            "label": "PER",
            "start": 1,
            "end": 4,
            "probability": pytest.approx(span.probability, abs=1e-5),
            "offsets": [5, 17],
        }
    ]


def test_spans_are_scored_as_conlleval_scores_them(command, write):
    gold = [["B-PER", "I-PER", "O", "B-LOC"], ["I-LOC", "B-LOC", "I-PER"]]
    guess = [["I-PER", "I-PER", "O", "B-PER"], ["B-LOC", "I-LOC", "S-PER"]]
    scores = lveg.evaluate(gold, guess)
    assert (scores["span_precision"], scores["span_recall"]) == (50, 40)
    assert scores["by_type"]["PER"] == {"f1": 80, "precision": pytest.approx(200 / 3), "recall": 100, "gold": 2}
    assert "span_f1" not in lveg.evaluate([["B", "NN"]], [["B", "NN"]])
    path = write("Ana/B-PER left/O\n")
    assert command("eval", path, path)[1].splitlines()[-1].split() == ["PER", "100.00", "100.00", "100.00", "1"]
