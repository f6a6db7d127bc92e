"""An encoder's fixed weights are compact, are loaded with no waste, and are run once on each training sentence."""

from collections import Counter

import numpy as np
import pytest
import torch

import lveg
from lveg.networks import encoder_data, kept_states
from lveg.networks.encoder import Encoder, fetch_encoder, open_encoder
from lveg.networks.layers import Halves
from lveg.training import sizing
from lveg.training.footprint import Footprint
from tests.support.encoders import LAYOUTS, save_tiny, transformers
from tests.support.toy import CASES, TEXT, TREES, WORDS, settings_of

pytestmark = pytest.mark.slow

_WIDE = {"hidden_size": 64, "intermediate_size": 128, "num_hidden_layers": 4, "initializer_range": 0.1}


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    folder = tmp_path_factory.mktemp("encoder")
    return str(folder), save_tiny("roberta", folder, **_WIDE)[1]


def test_fixed_weights_take_two_bytes_each_and_an_open_encoder_has_no_copy_of_them(wide):
    folder, model = wide
    fetched = fetch_encoder(folder, fixed_layers=3)
    large = sum(own.numel() for name, own in model.named_parameters() if own.dim() == 2 and _is_compact(name))
    fixed = sum(own.numel() for own in model.parameters()) - len(fetched.tables["encoder"].used) + 2
    units = 3 * (5 * 64 + 128)
    assert sum(array.nbytes for array in fetched.constants.values()) == 2 * large + 4 * (fixed - large + units)

    encoder = open_encoder(fetched, "cpu", is_final=True)
    before = encoder.vectors([WORDS])
    for name in ("embeddings.word_embeddings.weight", "encoder.layer.0.output.dense.weight/panels"):
        fetched.constants[f"encoder/{name}"][:] = 0
        before, earlier = encoder.vectors([WORDS]), before
        assert np.abs(before - earlier).max() > 0.01


def _is_compact(name):
    return "word_embeddings" in name or name.startswith(("encoder.layer.0", "encoder.layer.1", "encoder.layer.2"))


@pytest.mark.parametrize(("fixed_layers", "rate"), [(0, 1e-4), (1, 2e-4 * 2 / 3), (2, 2e-4), (3, 2e-4)])
def test_a_rate_that_is_left_to_lveg_falls_with_the_layers_that_learn(fixed_layers, rate, wide, monkeypatch):
    monkeypatch.setattr(encoder_data, "_UNITS_OF_A_SMALL_ENCODER", 2 * 64)
    metadata = fetch_encoder(wide[0], fixed_layers=fixed_layers).metadata
    assert encoder_data.adam_at(-1.0, metadata).learning_rate == pytest.approx(rate)
    assert encoder_data.adam_at(0.03, metadata).learning_rate == 0.03


def test_opening_an_encoder_draws_no_random_weights(wide):
    fetched = fetch_encoder(wide[0], fixed_layers=3)
    filled = []

    class Watching(torch.utils._python_dispatch.TorchDispatchMode):
        def __torch_dispatch__(self, function, types, arguments=(), named=None):
            if torch.Tag.nondeterministic_seeded in function.tags and function.__name__.split(".")[0].endswith("_"):
                filled.append(arguments[0].is_meta)
            return function(*arguments, **(named or {}))

    with Watching():
        open_encoder(fetched, "cpu")
    assert filled and all(filled)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("encoder.layer.0.output.dense.weight/panels", lambda array: array[:, :-1]),
        ("encoder.layer.0.output.dense.weight/unit", lambda array: array[:-1]),
        ("embeddings.word_embeddings.weight", lambda array: array[:-1]),
    ],
)
def test_compact_weights_of_another_shape_are_refused(name, damage, wide):
    fetched = fetch_encoder(wide[0], fixed_layers=3)
    fetched.constants[f"encoder/{name}"] = damage(fetched.constants[f"encoder/{name}"])
    with pytest.raises(lveg.InputError, match="encoder is damaged"):
        open_encoder(fetched, "cpu")


@pytest.mark.parametrize("layout", LAYOUTS)
@torch.no_grad()
def test_an_encoder_that_lost_its_top_layers_gives_the_states_of_the_lower_ones(layout, tmp_path):
    tokenizer, model = save_tiny(layout, tmp_path, num_hidden_layers=3)
    pieces = tokenizer(" ".join(WORDS), return_tensors="pt")
    states = model(input_ids=pieces["input_ids"], output_hidden_states=True).hidden_states
    encoder = open_encoder(fetch_encoder(str(tmp_path), learns=False, layers=2), "cpu")
    found = encoder._model(input_ids=pieces["input_ids"]).last_hidden_state
    assert torch.allclose(found, states[2], atol=0.02) and not torch.allclose(found, states[3], atol=0.2)


@pytest.mark.parametrize(
    ("recipe", "changes"),
    [
        ("parser-large", {}),
        ("tagger-pretrained", {"network.fixed_layers": 2}),
        ("tagger-pretrained", {"members.network.network.transformer_rate": 0.0}),
    ],
)
def test_a_whole_run_takes_each_training_sentence_through_the_fixed_layers_once(
    recipe, changes, wide, write, tmp_path, monkeypatch
):
    runs = Counter()

    def count(layer, inputs):
        runs[inputs[0].shape[1]] += len(inputs[0])

    def opened(self, *arguments, usual=Encoder.__init__):
        usual(self, *arguments)
        self._model.encoder.layer[0].intermediate.register_forward_pre_hook(count)

    monkeypatch.setattr(Encoder, "__init__", opened)
    monkeypatch.setattr("lveg.networks.encoder._TRIAL", [["a"]])
    long = f"(ROOT (S {'(NP (N time) (N flies)) ' * 3}))\n"
    settings = CASES[recipe] | {"network.transformer": wide[0], "network.encoder_layers": 0} | changes
    lveg.train(write(TEXT + long), write(str(TREES[0]), "dev"), out=tmp_path / "run", settings=settings, workers=1)
    assert runs[max(runs)] == 1 and not kept_states._BY_ENCODER


def test_kept_states_are_the_same_from_any_batch_and_are_each_encoders_own(wide, tmp_path):
    sentences = [tree.words() for tree in TREES]
    found = []
    for batches in ([sentences], [[words] for words in sentences]):
        with kept_states.forgetting_kept_states():
            encoder = open_encoder(fetch_encoder(wide[0], fixed_layers=3), "cpu")
            for batch in batches:
                encoder.vectors(batch, are_trained_on=True)
            found.append(encoder.vectors(sentences, are_trained_on=True))
    assert np.array_equal(*found)
    with kept_states.forgetting_kept_states():
        for factor in (1, 2):
            fetched = fetch_encoder(wide[0], fixed_layers=3)
            fetched.constants["encoder/embeddings.LayerNorm.weight"] *= factor
            encoder = open_encoder(fetched, "cpu")
            np.testing.assert_allclose(encoder.vectors(sentences, True), encoder.vectors(sentences), atol=0.01)


def test_a_kind_whose_states_have_another_layout_is_run_whole(tmp_path, monkeypatch):
    tokenizer, _ = save_tiny("bert", tmp_path)
    config = transformers.XLNetConfig(vocab_size=len(tokenizer), d_model=4, n_layer=2, n_head=1, d_inner=4)
    transformers.XLNetModel(config).save_pretrained(tmp_path)
    encoder = open_encoder(fetch_encoder(str(tmp_path), fixed_layers=1), "cpu")
    monkeypatch.delattr(Halves, "upper")
    assert np.array_equal(encoder.vectors([WORDS], are_trained_on=True), encoder.vectors([WORDS]))


def test_the_footprint_of_a_recipe_is_that_of_its_model_and_limits_the_default_workers(
    wide, write, tmp_path, monkeypatch
):
    changes = {"network.transformer": wide[0], "network.encoder_layers": 3, "network.fixed_layers": 2}
    settings = settings_of("parser-large", changes)
    lveg.train(write(TEXT), out=tmp_path / "run", settings=CASES["parser-large"] | changes, workers=1)
    planned = Footprint.of_settings(settings)
    for file in ("model.safetensors", "checkpoint.safetensors"):
        stored = Footprint.of_file(tmp_path / "run" / file)
        assert stored.learning == planned.learning + 4 * 2 and planned.fixed < stored.fixed < 1.2 * planned.fixed

    monkeypatch.setattr(sizing, "usable_workers", lambda _: 16)
    all_of_roberta = Footprint(fixed=80_000_000, learning=340_000_000)
    for gigabytes, workers in [(8, 1), (20, 2), (64, 4)]:
        monkeypatch.setattr(sizing, "usable_memory", lambda gigabytes=gigabytes: gigabytes * 10**9)
        assert sizing.worthwhile_workers(write(TEXT), settings, 500_000, all_of_roberta) == workers
