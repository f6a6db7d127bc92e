"""Pretrained encoders, which stay fixed: word vectors from a file, and Hugging Face models.

All that an encoder needs is copied into the model as JSON and arrays, so that the model file stands alone.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lveg.corpus.spelling import natural
from lveg.limits import MAX_VECTOR
from lveg.native.stored import arrays_below, check_array, is_texts, require
from lveg.networks.transformer import TransformerEncoder, fetch_transformer, refusing_kind, refusing_stored
from lveg.networks.vectors import VectorEncoder, fetch_vectors

Sentences = Sequence[Sequence[str]]
Encoder = Callable[[Sentences], np.ndarray]  # gives [tokens, size]

_SIZE_KEY = "outside"  # as format 1 of the model file names it
_NATURAL_KEY = "natural_spelling"
_TRANSFORMER_PREFIX = "transformer/"


def fetch(
    vectors: str, transformer: str, sentences: Sentences, is_natural: bool
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the metadata and the constants of whichever of the two are named.

    If `is_natural`, they will see `(` where a sentence has that or `-LRB-`.
    """
    metadata: dict[str, Any] = {_SIZE_KEY: 0}
    if is_natural and (vectors or transformer):
        metadata[_NATURAL_KEY] = True
        sentences = _naturally_spelled(sentences)
    constants = {}
    if vectors:
        metadata["vectors"], constants["vectors"] = fetch_vectors(vectors, sentences)
        metadata[_SIZE_KEY] += constants["vectors"].shape[1]
    if transformer:
        fetched = fetch_transformer(transformer)
        with refusing_kind(transformer, fetched.config):
            TransformerEncoder.tried(fetched.config, fetched.tokenizer, fetched.tensors)
        metadata["tokenizer"] = fetched.tokenizer
        metadata["transformer"] = fetched.config
        metadata[_SIZE_KEY] += fetched.size
        constants |= {_TRANSFORMER_PREFIX + name: array for name, array in fetched.tensors.items()}
    return metadata, constants


def check(metadata: dict[str, Any], constants: dict[str, np.ndarray]) -> None:
    """Raise a `DamageError` unless they go together."""
    size = metadata["transformer"]["hidden_size"] if "transformer" in metadata else 0
    if "vectors" in metadata:
        words = metadata["vectors"]
        require(words and is_texts(words), "the list of words with vectors")
        check_array(constants["vectors"], "the word vectors", np.float16, (len(words), constants["vectors"].shape[1]))
        size += constants["vectors"].shape[1]
    require(type(metadata[_SIZE_KEY]) is int and metadata[_SIZE_KEY] == size <= 10 * MAX_VECTOR, "the encoders' size")


def output_size(metadata: dict[str, Any]) -> int:
    return metadata[_SIZE_KEY]


def restore(metadata: dict[str, Any], constants: dict[str, np.ndarray]) -> Encoder:
    """The encoders side by side. With none, the output has size 0."""
    encoders: list[Encoder] = []
    if "vectors" in metadata:
        encoders.append(VectorEncoder(metadata["vectors"], constants["vectors"]))
    if "transformer" in metadata:
        tensors = arrays_below(constants, _TRANSFORMER_PREFIX)
        with refusing_stored():
            encoders.append(TransformerEncoder.tried(metadata["transformer"], metadata["tokenizer"], tensors))

    def encode(sentences: Sentences) -> np.ndarray:
        if metadata.get(_NATURAL_KEY):
            sentences = _naturally_spelled(sentences)
        nothing = np.zeros((sum(map(len, sentences)), 0), np.float32)
        outputs = [encoder(sentences) for encoder in encoders]
        return np.concatenate([nothing, *outputs], 1, dtype=np.float32)

    return encode


def _naturally_spelled(sentences: Sentences) -> Sentences:
    return [[natural(word) for word in words] for words in sentences]
