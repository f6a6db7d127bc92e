"""Pretrained encoders, which stay fixed: word vectors from a file, and Hugging Face models.

All that an encoder needs is copied into the model as JSON and arrays, so that the model file stands alone.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lveg.networks.transformer import TransformerEncoder, fetch_transformer
from lveg.networks.vectors import VectorEncoder, fetch_vectors

Sentences = Sequence[Sequence[str]]
Encoder = Callable[[Sentences], np.ndarray]  # gives [tokens, size]

_SIZE_KEY = "outside"  # as format 1 of the model file names it
_TRANSFORMER_PREFIX = "transformer/"


def fetch(vectors: str, transformer: str, sentences: Sentences) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the metadata and the constants of whichever of the two are named."""
    metadata: dict[str, Any] = {_SIZE_KEY: 0}
    constants = {}
    if vectors:
        metadata["vectors"], constants["vectors"] = fetch_vectors(vectors, sentences)
        metadata[_SIZE_KEY] += constants["vectors"].shape[1]
    if transformer:
        fetched = fetch_transformer(transformer)
        metadata["tokenizer"] = fetched.tokenizer
        metadata["transformer"] = fetched.config
        metadata[_SIZE_KEY] += fetched.size
        constants |= {_TRANSFORMER_PREFIX + name: array for name, array in fetched.tensors.items()}
    return metadata, constants


def output_size(metadata: dict[str, Any]) -> int:
    return metadata[_SIZE_KEY]


def restore(metadata: dict[str, Any], constants: dict[str, np.ndarray]) -> Encoder:
    """The encoders side by side. With none, the output has size 0."""
    encoders: list[Encoder] = []
    if "vectors" in metadata:
        encoders.append(VectorEncoder(metadata["vectors"], constants["vectors"]))
    if "transformer" in metadata:
        names = [name for name in constants if name.startswith(_TRANSFORMER_PREFIX)]
        tensors = {name.removeprefix(_TRANSFORMER_PREFIX): constants[name] for name in names}
        encoders.append(TransformerEncoder(metadata["transformer"], metadata["tokenizer"], tensors))

    def encode(sentences: Sentences) -> np.ndarray:
        nothing = np.zeros((sum(map(len, sentences)), 0), np.float32)
        outputs = [encoder(sentences) for encoder in encoders]
        return np.concatenate([nothing, *outputs], 1, dtype=np.float32)

    return encode
