"""The kernels of a finished encoder give what transformers' own layers give."""

from unittest.mock import Mock

import numpy as np
import pytest
import torch
from torch.nn.functional import gelu, scaled_dot_product_attention

import lveg
from lveg.networks import fused_encoder
from lveg.networks.encoder import fetch_encoder, open_encoder
from tests.support.encoders import save_tiny
from tests.support.toy import TEXT, WORDS

pytestmark = pytest.mark.slow

_SIZES = {"hidden_size": 48, "intermediate_size": 80, "num_hidden_layers": 3, "initializer_range": 0.2}
_SENTENCES = [WORDS, WORDS[:1], WORDS * 9, WORDS[::-1], WORDS[:3]]  # the third takes several windows


def _with_random_norms_and_biases(layout, folder, **sizes):
    _, model = save_tiny(layout, folder, **_SIZES | sizes)
    for tensor in model.parameters():
        if tensor.dim() == 1:
            tensor.data += 0.3 * torch.randn_like(tensor)
    model.save_pretrained(folder)
    return str(folder)


@pytest.mark.parametrize(
    ("layout", "changes", "fixed_layers", "is_fused"),
    [
        ("bert", {}, 0, True),
        ("roberta", {}, 2, True),
        ("xlm-roberta", {"layer_norm_eps": 0.1}, 1, True),
        ("camembert", {}, 0, True),
        ("electra", {"num_attention_heads": 3}, 0, True),
        ("bert", {"hidden_act": "relu"}, 0, False),
        ("bert", {"is_decoder": True}, 0, False),
        ("bert", {"num_attention_heads": 4}, 0, False),
        ("bert", {"intermediate_size": 72}, 0, False),
        ("deberta", {}, 0, False),
    ],
)
def test_a_finished_encoder_gives_the_vectors_of_a_learning_one(layout, changes, fixed_layers, is_fused, tmp_path):
    fetched = fetch_encoder(_with_random_norms_and_biases(layout, tmp_path, **changes), fixed_layers=fixed_layers)
    mix = fetched.tables["encoder"].row(len(fetched.metadata["encoder"]["shapes"]))
    mix[:] = np.linspace(0.03, -0.03, len(mix))
    finished = open_encoder(fetched, "cpu", is_final=True, is_fused=True)
    assert bool(finished._fused) == is_fused
    expected = open_encoder(fetched, "cpu").vectors(_SENTENCES)
    assert np.abs(finished.vectors(_SENTENCES) - expected).max() < 0.01


def test_a_sentence_has_the_same_vectors_in_any_batch(tmp_path):
    fetched = fetch_encoder(_with_random_norms_and_biases("roberta", tmp_path))
    encoder = open_encoder(fetched, "cpu", is_final=True, is_fused=True)
    alone = np.concatenate([encoder.vectors([words]) for words in _SENTENCES])
    assert np.array_equal(encoder.vectors(_SENTENCES), alone)


@pytest.mark.parametrize("recipe", ["parser-pretrained", "tagger-pretrained"])
def test_a_recipe_uses_the_kernels_unless_its_model_is_told_otherwise(recipe, write, tmp_path, monkeypatch):
    changes = {"network.transformer": _with_random_norms_and_biases("bert", tmp_path / "encoder"), "train.epochs": 1}
    changes |= {"spans.epochs": 1} if recipe.startswith("parser") else {}
    trees = write(TEXT)
    lveg.train(trees, trees, out=tmp_path / "run", config=recipe, settings=changes, workers=1)
    attend = Mock(wraps=fused_encoder._attend)
    monkeypatch.setattr(fused_encoder, "_attend", attend)
    plain = lveg.load(tmp_path / "run", {"network.backend": "transformers"}).predict([WORDS])
    assert not attend.called
    assert lveg.load(tmp_path / "run").predict([WORDS]) == plain
    assert attend.called


@pytest.mark.parametrize("spread", [0.5, 30.0])
def test_attention_is_that_of_torch_in_each_window(spread):
    lengths = np.array([17, 1, 8, 3, 9, 2, 16, 7])
    inputs = np.random.default_rng(0).normal(0, [[[spread]], [[1]], [[1]]], (3, lengths.sum(), 48)).astype(np.float32)
    found = fused_encoder._attend(*inputs, lengths, 3)
    by_head = torch.from_numpy(inputs).double().unflatten(2, (3, 16)).transpose(1, 2)
    expected = torch.cat([scaled_dot_product_attention(*window) for window in by_head.split(list(lengths), 2)], 1)
    assert np.allclose(found, expected.transpose(0, 1).flatten(1), atol=1e-4)


def test_gelu_is_that_of_torch():
    states = np.concatenate([np.linspace(-12, 12, 796), [-1e30, -1e4, 1e4, 1e30]]).astype(np.float32).reshape(-1, 16)
    expected = gelu(torch.from_numpy(states).double())
    fused_encoder._apply_gelu(states)
    assert np.allclose(states, expected, rtol=1e-6, atol=1e-6)
