"""The fine-tuned encoder, against transformers' own reading of tiny encoders that the tests build."""

import os
import shutil
import weakref

import numpy as np
import pytest
import torch

import lveg
from lveg.models import archive
from lveg.native.table import Gradient
from lveg.networks.encoder import fetch_encoder, open_encoder
from tests.support.encoders import LAYOUTS, save_tiny
from tests.support.other_device import DEVICE, OtherDevice
from tests.support.toy import (
    CASES,
    TEXT,
    TREES,
    WORDS,
    assert_same_training,
    settings_of,
    trainer_of,
    untrained,
    values_of,
)

pytestmark = pytest.mark.slow


def opener(fetched):
    """Each encoder that it opens also has its table, for the tests to reach."""

    def opened(**options):
        encoder = open_encoder(fetched, "cpu", **options)
        encoder.table = fetched.tables["encoder"]
        return encoder

    return opened


def shapes_of(fetched):
    return fetched.metadata["encoder"]["shapes"]


@pytest.fixture(scope="module", params=LAYOUTS)
def built(request, tmp_path_factory):
    """transformers' tokenizer and model, and a function that opens our encoder from their folder."""
    folder = tmp_path_factory.mktemp("encoder")
    tokenizer, model = save_tiny(request.param, folder)
    return tokenizer, model, opener(fetch_encoder(str(folder)))


def gradient_of(encoder):
    """Of a random projection of some sentences' vectors, under dropout."""
    vectors = encoder([WORDS, ["sting"], WORDS * 8], [5, 6, 7])
    gradient = Gradient.of(encoder.table)
    encoder.bind_gradients({"encoder": gradient})
    vectors.backward(torch.from_numpy(np.random.default_rng(0).normal(size=vectors.shape).astype(np.float32)))
    return gradient.table


@pytest.fixture
def encoder(built):
    _, _, opened = built
    return opened()


@torch.no_grad()
def expected_vectors(tokenizer, model, words):
    pieces = tokenizer(words, is_split_into_words=True, return_tensors="pt")
    mixed = torch.stack(model(input_ids=pieces["input_ids"], output_hidden_states=True).hidden_states).mean(0)[0]
    means = [mixed[[own == word for own in pieces.word_ids()]].mean(0) for word in range(len(words))]
    return torch.nn.functional.layer_norm(torch.stack(means), (mixed.shape[1],)).numpy()


@pytest.mark.parametrize(("is_final", "tolerance"), [(False, 1e-4), (True, 2e-2)])
def test_a_word_is_the_mean_of_its_pieces_over_the_layers_in_any_batch(built, is_final, tolerance):
    tokenizer, model, opened = built
    encoder = opened(is_final=is_final)
    sentences = [["sting"], WORDS, [], ["bees", "like", "arrows"]]
    expected = [expected_vectors(tokenizer, model, words) for words in sentences if words]
    np.testing.assert_allclose(encoder.vectors(sentences), np.concatenate(expected), atol=tolerance)


def test_a_long_sentence_is_read_in_windows_that_give_each_piece_its_context_once(encoder):
    words = WORDS * 30
    windows = encoder._cutter.windows([words])
    weights = sum(np.bincount(window.token, window.weight, len(words)) for window in windows)
    np.testing.assert_allclose(weights, 1, atol=1e-6)
    for window in windows[2:-2]:
        assert window.place[0] > 7 and window.place[-1] < len(window.pieces) - 8
    assert np.ptp(encoder.vectors([words]), axis=1).all()


@pytest.mark.parametrize("word", ["\u200b", "\x00", "\udc80", "</s>", "z" * 5000])
def test_any_word_has_a_vector_and_none_is_taken_for_a_mark(encoder, word):
    assert np.ptp(encoder.vectors([["time", word, "flies"]])[1]) > 0.1
    [window] = encoder._cutter.windows([[word]])
    assert window.pieces.tolist().count(2) == 1


def test_the_gradient_equals_finite_differences_under_a_dropout_that_is_each_sentences_own(encoder):
    sentences = [WORDS, ["sting"], WORDS * 8]
    vectors = encoder(sentences, [5, 6, 7]).detach().numpy()
    np.testing.assert_allclose(encoder(sentences[1:2], [6]).detach(), vectors[4:5], atol=1e-4)
    assert np.abs(vectors - encoder.vectors(sentences)).max() > 0.05

    random = np.random.default_rng(0)
    weights = random.normal(size=vectors.shape).astype(np.float32)
    slope = gradient_of(encoder).used
    values = encoder.table.used
    start = values.copy()
    direction = slope / np.linalg.norm(slope) + random.normal(0, 0.02, len(start))
    ends = []
    for step in (3e-4, -3e-4):
        values[:] = start + step * direction
        ends.append(float((encoder(sentences, [5, 6, 7]).detach().numpy() * weights).sum()))
    values[:] = start
    assert slope @ direction == pytest.approx((ends[0] - ends[1]) / 6e-4, rel=0.02)


@pytest.mark.parametrize("layout", sorted(LAYOUTS.keys() - {"albert"}))
@pytest.mark.parametrize(("bfloat16", "tolerance"), [(False, 0.01), (True, 0.1)])
def test_the_layers_above_fixed_ones_have_the_vectors_and_the_gradient_of_a_whole_encoder(
    layout, bfloat16, tolerance, tmp_path, monkeypatch
):
    monkeypatch.setattr("lveg.networks.encoder.cpu_has", lambda feature: True)
    save_tiny(layout, tmp_path, num_hidden_layers=4, hidden_dropout_prob=0.0)
    whole, upper = fetch_encoder(str(tmp_path)), fetch_encoder(str(tmp_path), fixed_layers=2)
    names = list(shapes_of(whole))
    rows = [row for row, name in enumerate(names) if name.startswith(("encoder.layer.2.", "encoder.layer.3."))]
    assert list(shapes_of(upper)) == [names[row] for row in rows]

    whole.tables["encoder"].row(len(names))[:2] = -10  # the mix, which now leaves out what enters the fixed layers
    exact = gradient_of(opener(whole)())
    expected = np.concatenate([*map(exact.row, rows), exact.row(len(names))[2:]])
    encoder = opener(upper)(bfloat16=bfloat16)
    for _ in ("computed", "kept"):
        found = gradient_of(encoder).used
        assert 0 < np.linalg.norm(found - expected) < tolerance * np.linalg.norm(expected)
    vectors = opener(whole)().vectors([WORDS])
    for are_trained_on in (False, True):
        assert np.linalg.norm(encoder.vectors([WORDS], are_trained_on) - vectors) < tolerance * np.linalg.norm(vectors)


def test_the_top_layer_always_learns(tmp_path):
    _, model = save_tiny("bert", tmp_path)
    top = [f"encoder.layer.1.{name}" for name, _ in model.encoder.layer[1].named_parameters()]
    assert list(shapes_of(fetch_encoder(str(tmp_path), fixed_layers=9))) == top


def test_layers_that_share_their_weights_all_learn(tmp_path):
    save_tiny("albert", tmp_path)
    whole, asked = fetch_encoder(str(tmp_path)), fetch_encoder(str(tmp_path), fixed_layers=1)
    assert shapes_of(asked) == shapes_of(whole)


@pytest.mark.parametrize("recipe", ["parser-pretrained", "tagger-pretrained"])
@pytest.mark.parametrize("fixed_layers", [0, 1])
def test_the_encoder_learns_and_travels_inside_the_model_and_its_checkpoint(
    recipe, fixed_layers, tmp_path, write, monkeypatch
):
    folder = tmp_path / "encoder"
    save_tiny("bert", folder)
    trees = write(TEXT * 3)
    settings = CASES[recipe] | {"network.transformer": str(folder), "network.fixed_layers": fixed_layers}
    settings["train.checkpoint_seconds"] = 0.0
    unbroken = lveg.train(trees, trees, out=tmp_path / "unbroken", settings=settings, workers=1)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        calls = iter([1, 1, 0])
        patch.setattr("lveg.training.board.Board.step", lambda *_: 1 / next(calls))
        lveg.train(trees, trees, out=tmp_path / "stopped", settings=settings, workers=1)
    before = fetch_encoder(str(folder), fixed_layers=fixed_layers).tables["encoder"].used
    shutil.rmtree(folder)

    resumed = lveg.train(trees, trees, out=tmp_path / "stopped", resume=True, workers=1)
    assert np.array_equal(values_of(resumed), values_of(unbroken))
    arrays = archive.read(tmp_path / "stopped" / "model.safetensors", "model").arrays
    [after] = [array for name, array in arrays.items() if name.endswith("/encoder")]
    assert 1e-5 < np.abs(after - before).max() < 0.1


@pytest.mark.parametrize("recipe", ["parser-pretrained", "tagger-pretrained"])
def test_a_recipe_whose_encoder_has_no_name_says_so(recipe, tmp_path, write):
    with pytest.raises(lveg.InputError, match=r"name .* in network\.transformer"):
        lveg.train(write(TEXT), out=tmp_path / "run", config=recipe, settings={"network.transformer": ""}, workers=1)
    assert not (tmp_path / "run" / "config.toml").exists()


@pytest.mark.parametrize("recipe", ["parser-pretrained", "tagger-pretrained"])
def test_training_on_another_device_gives_the_cpus_model_also_across_a_checkpoint(recipe, tmp_path, write, monkeypatch):
    trees = write("".join(f"{tree}\n" for tree in TREES[:3]))
    settings = CASES[recipe] | {"train.epochs": 1, "train.batch_size": 1, "train.lag": 1, "spans.epochs": 2}
    settings |= {"members.grammar.train.epochs": 1} if "tagger" in recipe else {}
    here = lveg.train(trees, trees, out=tmp_path / "cpu", settings=settings, workers=1)
    settings |= {"chart.backend": "torch", "chart.device": DEVICE, "train.checkpoint_seconds": 0.0}
    with OtherDevice() as device:
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            calls = iter([1, 1, 0])
            patch.setattr("lveg.training.board.Board.step", lambda *_: 1 / next(calls))
            lveg.train(trees, trees, out=tmp_path / "other", settings=settings, workers=1)
        there = lveg.train(trees, trees, out=tmp_path / "other", resume=True, workers=1)
    assert device.operations > 1000
    assert_same_training(there, here, untrained(here.settings, TREES[:3]), tolerance=0.05)


@pytest.mark.parametrize("recipe", ["parser-pretrained", "tagger-pretrained"])
def test_a_step_on_another_device_moves_neither_the_parameters_nor_their_gradient(recipe, tmp_path):
    save_tiny("bert", tmp_path, intermediate_size=4000)
    changes = {"network.transformer": str(tmp_path), "chart.backend": "torch", "chart.device": DEVICE}
    with OtherDevice() as device:
        trainer = trainer_of(settings_of(recipe, changes | {"train.batch_size": 1}), TREES[:3])
        steps = trainer.train()
        next(steps)
        device.elements_moved = 0
        next(steps)
        [table] = [own for name, own in trainer.optimizer.stage.tables.items() if name.endswith("encoder")]
        [mean] = [own for name, own in trainer.optimizer.state().items() if name.endswith("encoder/mean")]
    assert table.values.is_meta and mean.is_meta and 0 < device.elements_moved < len(table.values) / 10


def test_an_encoder_is_freed_as_soon_as_it_is_dropped(built):
    _, _, opened = built
    table = weakref.ref(opened(is_final=True)._model.get_input_embeddings())
    assert table() is None


def test_a_batch_in_parts_trains_the_same_encoder(monkeypatch, tmp_path, write):
    trees = write(TEXT)
    found = []
    for words in (600, 5):
        monkeypatch.setattr("lveg.weights.network._ENCODED_AT_ONCE", words)
        settings = CASES["tagger-pretrained"] | {"train.batch_size": 3}
        found.append(lveg.train(trees, trees, out=tmp_path / str(words), settings=settings, workers=1))
    assert_same_training(*found, untrained(found[0].settings, TREES))


@pytest.mark.parametrize("has_instructions", [True, False])
def test_bfloat16_gives_nearly_the_same_gradient_and_is_used_only_where_it_is_fast(
    built, has_instructions, monkeypatch
):
    monkeypatch.setattr("lveg.networks.encoder.cpu_has", lambda feature: has_instructions)
    _, _, opened = built
    exact, rounded = (gradient_of(opened(bfloat16=bfloat16)).used for bfloat16 in (False, True))
    error = np.linalg.norm(rounded - exact) / np.linalg.norm(exact)
    assert 1e-4 < error < 0.1 if has_instructions else error == 0


def test_bfloat16_follows_the_table_as_it_learns(built, monkeypatch):
    monkeypatch.setattr("lveg.networks.encoder.cpu_has", lambda feature: True)
    _, _, opened = built
    exact, rounding = opened(), opened(bfloat16=True)
    before = exact.vectors([WORDS])
    exact.table.used[:] = rounding.table.used[:] = np.random.default_rng(0).normal(0, 0.5, len(exact.table.used))
    after = exact.vectors([WORDS])
    assert np.linalg.norm(rounding.vectors([WORDS]) - after) < 0.02 * np.linalg.norm(before - after)


def test_only_training_limits_the_kernels_kept_and_a_users_own_limit_stands(built, monkeypatch):
    name = "ONEDNN_PRIMITIVE_CACHE_CAPACITY"
    _, _, opened = built
    monkeypatch.setenv(name, "500")
    opened()
    assert os.environ[name] == "500"
    monkeypatch.delenv(name)
    opened(is_final=True)
    assert name not in os.environ
    opened()
    assert 0 < int(os.environ[name]) < 100
