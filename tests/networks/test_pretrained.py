import os
import shutil
from functools import partial

import numpy as np
import pytest
import safetensors.numpy
import torch

import lveg
from lveg.models import archive
from lveg.models.model_file import read_model
from lveg.networks.encoder import fetch_encoder, open_encoder
from lveg.networks.hub import fetch_transformer
from lveg.networks.vectors import WordVectors, fetch_vectors
from tests.support.toy import BYTE_ENCODER, ENCODER, SMALL_SPAN_MODEL, TEXT, TREES, WORDS, forests_of, trained


def train(tmp_path, key, source):
    (tmp_path / "trees").write_text(TEXT * 3)
    settings = SMALL_SPAN_MODEL | {
        "train.epochs": 2,
        "network.width": 4,
        "network.embedding": 4,
        "network.hidden": 4,
        f"network.{key}": str(source),
    }
    return lveg.train(
        tmp_path / "trees",
        tmp_path / "trees",
        out=tmp_path / "run",
        config="parser-context",
        settings=settings,
        workers=1,
    )


def test_word_vectors_are_used_and_travel_inside_the_model(tmp_path):
    (tmp_path / "vectors").write_text("4 2\ntime 1 0\nzzza 2 -3\nzzzb 2 -3\nzzzc -3 2\n")
    train(tmp_path, "vectors", tmp_path / "vectors")
    (tmp_path / "vectors").unlink()
    model = read_model(tmp_path / "run")
    member = model.members["network"]
    member.anchor.vocabulary._letter_number.clear()  # so that the three differ in nothing but their vectors
    for of_one_kind in member.anchor.vocabulary._numbers:
        of_one_kind.clear()
    forests = forests_of(model, [["zzza", "flies"]])
    a, b, c = (member.factor([[word, "flies"]], forests).marginals().log_z[0] for word in ("zzza", "zzzb", "zzzc"))
    assert a == b != c


@pytest.mark.parametrize(("text", "line"), [("a 1 2\nb 1\n", 2), ("a 1 2\nb 1 nan\n", 2), ("a x y\n", 1)])
def test_a_bad_vector_is_refused_with_its_line(text, line, tmp_path):
    (tmp_path / "vectors").write_text(text)
    with pytest.raises(lveg.InputError, match=f"vectors:{line}:"):
        train(tmp_path, "vectors", tmp_path / "vectors")
    assert not (tmp_path / "run" / "config.toml").exists()


def test_a_hugging_face_model_is_copied_in_as_data_and_encodes_as_it_did(tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    transformers = pytest.importorskip("transformers")
    pieces = [
        "[PAD]",
        "[UNK]",
        "[CLS]",
        "[SEP]",
        "[MASK]",
        "fl",
        "##ies",
        *sorted({w for tree in TREES for w in tree.words()} - {"flies"}),
    ]
    (tmp_path / "vocab.txt").write_text("\n".join(pieces))
    tokenizer = transformers.BertTokenizerFast.from_pretrained(tmp_path)
    sizes = {
        "hidden_size": 8,
        "num_hidden_layers": 1,
        "num_attention_heads": 2,
        "intermediate_size": 8,
        "max_position_embeddings": 16,
    }
    bert = transformers.BertModel(transformers.BertConfig(vocab_size=len(pieces), **sizes)).eval()
    for part in (tokenizer, bert):
        part.save_pretrained(tmp_path / "bert")
    train(tmp_path, "transformer", tmp_path / "bert")
    shutil.rmtree(tmp_path / "bert")

    parser = lveg.load(tmp_path / "run")
    with torch.no_grad():
        states = bert(**tokenizer("time flies", return_tensors="pt")).last_hidden_state[0].numpy()
    encode = partial(read_model(tmp_path / "run").members["network"].anchor.pretrained_vectors, seeds=None)
    # The weights are stored in 16 bits, which keep about three decimal digits.
    np.testing.assert_allclose(encode([["time", "flies"]]), [states[1], states[2:4].mean(0)], atol=2e-3)
    assert encode([WORDS * 8]).abs().sum(1).all()  # far more pieces than the model has positions
    assert parser.parse(WORDS).words() == WORDS
    assert "BertModel" not in str(archive.read(tmp_path / "run" / "model.safetensors", "model").header)


def test_a_network_weighs_edges_alike_in_groups_of_one_length_and_all_at_once(monkeypatch):
    monkeypatch.setattr("lveg.weights.network._PLACES_AT_ONCE", 8)
    model = trained("parser-context")
    sentences = [tree.words() for tree in TREES]
    forests = forests_of(model, sentences)
    anchor = model.members["network"].anchor
    expected = anchor.weigh(sentences, forests).log_weight
    assert np.ptp(expected) > 0.01
    np.testing.assert_allclose(anchor.log_weights(sentences, forests), expected, atol=1e-5)


def test_a_vector_whose_word_was_cut_within_a_character_is_skipped_and_counted(tmp_path, caplog):
    (tmp_path / "vectors").write_bytes(b"a 1 2\ncaf\xc3 3 4\n\xc3\xa9 5 6\n")
    assert fetch_vectors(tmp_path / "vectors", [])[0] == ["a", "é"]
    assert "vectors:2: skipped 1 rows" in caplog.text


@pytest.mark.parametrize("is_natural", [True, False])
def test_an_encoder_sees_one_spelling_of_a_bracket_unless_its_model_is_older(is_natural, tmp_path):
    (tmp_path / "vectors").write_text("( 1 2\n")
    encode = WordVectors(*fetch_vectors(tmp_path / "vectors", []), is_natural)
    typed, escaped = encode([["(", "-LRB-"]])
    assert typed.any() and np.array_equal(typed, escaped) == is_natural
    pytest.importorskip("transformers")
    encoder = open_encoder(fetch_encoder(str(BYTE_ENCODER), learns=False, is_natural=is_natural), "cpu")
    assert np.array_equal(encoder.vectors([["("]]), encoder.vectors([["-LRB-"]])) == is_natural


def without_a_tensor(folder):
    tensors = safetensors.numpy.load_file(folder / "model.safetensors")
    del tensors["embeddings.word_embeddings.weight"]
    safetensors.numpy.save_file(tensors, folder / "model.safetensors", {"format": "pt"})


def as_t5(folder):
    import transformers

    config = transformers.T5Config(vocab_size=11, d_model=4, d_kv=2, d_ff=4, num_layers=1, num_heads=1)
    transformers.T5Model(config).save_pretrained(folder)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda folder: [path.unlink() for path in folder.glob("tokenizer*")], "tokenizer"),
        (lambda folder: os.truncate(folder / "model.safetensors", 3000), "cannot load"),
        (without_a_tensor, "lack 1 tensors"),
        (as_t5, "kind t5"),
    ],
)
def test_an_encoder_that_cannot_work_is_refused(damage, cause, tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    pytest.importorskip("transformers")
    damage(shutil.copytree(ENCODER, tmp_path / "encoder"))
    with pytest.raises(lveg.InputError, match=f"network.transformer: .*{cause}"):
        fetch_transformer(str(tmp_path / "encoder"))


@pytest.mark.parametrize("key", ["num_hidden_layers", "intermediate_size"])
def test_a_stored_encoder_whose_config_asks_for_a_huge_model_is_refused(key):
    pytest.importorskip("transformers")
    fetched = fetch_encoder(str(ENCODER), learns=False)
    fetched.metadata["encoder"]["config"][key] = 10**6
    with pytest.raises(lveg.InputError, match="far more parameters"):
        open_encoder(fetched, "cpu")


def test_an_encoder_with_no_limit_on_positions_works(tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    transformers = pytest.importorskip("transformers")
    config = transformers.XLNetConfig(vocab_size=11, d_model=4, n_layer=1, n_head=1, d_inner=4)
    transformers.XLNetModel(config).save_pretrained(shutil.copytree(ENCODER, tmp_path / "encoder"))
    encoder = open_encoder(fetch_encoder(str(tmp_path / "encoder"), learns=False), "cpu")
    assert encoder.vectors([["the", "birds"]]).shape == (2, 4)
