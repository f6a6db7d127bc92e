import itertools
import math
from collections import Counter

import numpy as np
import pytest

import lveg
from lveg.forest.hmm import prune_tags
from tests.support.toy import TREES, WORDS, finish, forests_of, public, settings_of, trained, trainer_of


def test_the_first_pass_keeps_the_tags_that_enumeration_finds_likely():
    random = np.random.default_rng(0)
    transition = random.random((5, 5)) ** 3
    weight = (random.random((9, 4)) ** 3 * (random.random((9, 4)) < 0.8)).astype(np.float32)
    weight[:, 0] += 1e-3
    first_token = np.array([0, 5, 5, 6, 9])
    posterior = np.zeros(weight.shape)
    for start, end in itertools.pairwise(first_token):
        tokens = np.arange(start, end)
        for path in itertools.product(range(4), repeat=end - start):
            moves = math.prod(transition[pair] for pair in itertools.pairwise([4, *path, 4]))
            posterior[tokens, list(path)] += moves * weight[tokens, list(path)].prod()
    expected = weight * (posterior >= 0.1 * posterior.max(1, keepdims=True))
    assert 9 < np.count_nonzero(expected) < np.count_nonzero(weight)
    prune_tags(transition, first_token, weight, 0.1)
    assert np.array_equal(weight, expected)


def test_with_one_subtype_lvg_g_is_the_plain_hmm():
    tagger = lveg.Tagger(finish(trainer_of(settings_of("tagger-lvg-g", {"model.subtypes": 1}))))
    trees = TREES * 4
    tags = sorted({tag for tree in trees for tag in tree.tags()})
    emitted = Counter(pair for tree in trees for pair in zip(tree.tags(), tree.words(), strict=True))
    follows = Counter(pair for tree in trees for pair in itertools.pairwise([None, *tree.tags(), None]))
    seen = Counter(tag for tree in trees for tag in tree.tags())

    def joint(path):
        moves = math.prod(
            (follows[a, b] + 0.1) / (seen[a] + 0.1 * (len(tags) + 1) if a else 1)
            for a, b in itertools.pairwise([None, *path, None])
        )
        return moves * math.prod(emitted[tag, word] / seen[tag] for tag, word in zip(path, WORDS, strict=True))

    paths = {path: joint(path) for path in itertools.product(tags, repeat=len(WORDS))}
    for i, (tag, posterior) in enumerate(tagger.tag_with_confidence(WORDS)):
        expected = {own: sum(p for path, p in paths.items() if path[i] == own) / sum(paths.values()) for own in tags}
        assert (tag, posterior) == (max(expected, key=expected.get), pytest.approx(max(expected.values()), abs=1e-5))


def test_the_lattice_grows_linearly_and_any_length_is_tagged():
    tagger = public("tagger")
    sizes = [len(forests_of(trained("tagger"), [WORDS * n]).edges) for n in (1, 2, 1001)]
    assert sizes[2] - sizes[0] == 1000 * (sizes[1] - sizes[0])
    assert len(tagger.tag(WORDS * 5000)) == 20_000
    assert list(tagger.tag_many([[], ["bees"], []])) == [[], ["N"], []]


def test_hundreds_of_tags_are_learned(tmp_path):
    sentences = np.random.default_rng(0).integers(300, size=(300, 5))
    (tmp_path / "tagged").write_text("\n".join(" ".join(f"w{i}/T{i}" for i in own) for own in sentences))
    tagger = lveg.train(tmp_path / "tagged", out=tmp_path / "run", settings={"train.epochs": 1}, workers=1)
    assert isinstance(tagger, lveg.Tagger)
    assert tagger.tag([f"w{i}" for i in sentences[3]]) == [f"T{i}" for i in sentences[3]]


def test_with_many_tags_the_hmm_backs_off_for_the_pairs_seen_less_than_twice():
    settings = settings_of("tagger-lvg-g", {"model.subtypes": 1, "lexicon.dense_tags": 1})
    tagger = lveg.Tagger(finish(trainer_of(settings, TREES)))
    tags = sorted({tag for tree in TREES for tag in tree.tags()})
    emitted = Counter(pair for tree in TREES for pair in zip(tree.tags(), tree.words(), strict=True))
    follows = Counter(pair for tree in TREES for pair in itertools.pairwise([None, *tree.tags(), None]))
    seen = Counter(tag for tree in TREES for tag in tree.tags())
    rare = {(a, b) for (a, b), count in follows.items() if a and b and count == 1}
    own = {pair: count + 0.1 for pair, count in follows.items() if all(pair) and pair not in rare}
    assert rare and own

    def move(a, b):
        if a is None:
            return follows[a, b] + 0.1
        total = seen[a] + 0.1 * (2 + sum(first == a for first, _ in own))
        if b is None:
            return (follows[a, b] + 0.1) / total
        to_any = sum(first == a for first, _ in rare) + 0.1
        from_any = (sum(second == b for _, second in rare) + 0.1) / (len(rare) + 0.1 * len(tags))
        return (own.get((a, b), 0) + to_any * from_any) / total

    def joint(path):
        moves = math.prod(itertools.starmap(move, itertools.pairwise([None, *path, None])))
        return moves * math.prod(emitted[tag, word] / seen[tag] for tag, word in zip(path, WORDS, strict=True))

    paths = {path: joint(path) for path in itertools.product(tags, repeat=len(WORDS))}
    for i, (tag, posterior) in enumerate(tagger.tag_with_confidence(WORDS)):
        expected = sum(p for path, p in paths.items() if path[i] == tag) / sum(paths.values())
        assert posterior == pytest.approx(expected, abs=1e-4)


def test_a_thousand_tags_make_a_small_model(tmp_path):
    sentences = np.random.default_rng(0).permutation(np.arange(4000) % 1100).reshape(-1, 10)
    (tmp_path / "tagged").write_text("\n".join(" ".join(f"w{i}/T{i}" for i in own) for own in sentences))
    tagger = lveg.train(tmp_path / "tagged", out=tmp_path / "run", settings={"train.epochs": 1}, workers=1)
    assert (tmp_path / "run" / "model.safetensors").stat().st_size < 5e6
    assert tagger.tag(["w5", "w1000", "w7"]) == ["T5", "T1000", "T7"]
    assert len(forests_of(tagger._model, [["???"] * 10]).edges) < 2000


def test_a_long_sentence_gets_in_windows_what_it_would_get_whole(monkeypatch):
    words = np.random.default_rng(0).choice([*WORDS, "new"], 1003).tolist()
    tags, posteriors = zip(*public("tagger").tag_with_confidence(words), strict=True)
    monkeypatch.setattr("lveg.models.inference.tagging._LONGEST_AT_ONCE", 400)
    monkeypatch.setattr("lveg.models.inference.tagging._WINDOW", 150)
    assert public("tagger").predict([[], words, WORDS]) == [[], list(tags), public("tagger").tag(WORDS)]
    assert [own for _, own in public("tagger").tag_with_confidence(words)] == pytest.approx(posteriors, abs=1e-4)
