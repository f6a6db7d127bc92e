"""A Hugging Face encoder, taken as data and rebuilt from data."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lveg.errors import InputError

_LONGEST_WORD = 64  # characters
_LONGEST_WINDOW = 512  # pieces
_KEYS_NAMING_CODE = ("architectures", "auto_map", "custom_pipelines", "quantization_config", "tokenizer_class")


class FetchedTransformer(NamedTuple):
    config: dict[str, Any]
    tokenizer: str
    tensors: dict[str, np.ndarray]
    size: int  # of its output


def fetch_transformer(name: str) -> FetchedTransformer:
    """`name` is a folder or a name on the hub."""
    transformers = _import_transformers()
    try:
        tokenizer = transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False)
        model = transformers.AutoModel.from_pretrained(name, trust_remote_code=False)
        tokenizer_json = tokenizer.backend_tokenizer.to_str()
    except (OSError, ValueError, AttributeError) as error:
        raise InputError(f"network.transformer: cannot load {name!r}: {str(error).splitlines()[0]}") from None
    return FetchedTransformer(
        config=_data_only(json.loads(model.config.to_json_string(use_diff=False))),
        tokenizer=tokenizer_json,
        tensors={key: tensor.float().numpy() for key, tensor in model.state_dict().items()},
        size=model.config.hidden_size,
    )


class TransformerEncoder:
    """A word is the mean of its pieces. A long sentence is read in windows."""

    def __init__(self, config: dict[str, Any], tokenizer: str, tensors: dict[str, np.ndarray]) -> None:
        transformers = _import_transformers()
        import torch
        from tokenizers import Tokenizer

        self._config = transformers.AutoConfig.for_model(**_data_only(config))
        with torch.random.fork_rng([]):
            self._model = transformers.AutoModel.from_config(self._config, trust_remote_code=False).float().eval()
        self._model.load_state_dict({name: torch.tensor(array) for name, array in tensors.items()})
        positions = getattr(self._config, "max_position_embeddings", _LONGEST_WINDOW)
        self._tokenizer = Tokenizer.from_str(tokenizer)
        self._tokenizer.no_padding()
        self._tokenizer.enable_truncation(min(positions, _LONGEST_WINDOW) - 2)

    def __call__(self, sentences: Sequence[Sequence[str]]) -> np.ndarray:
        return np.concatenate([self._encode(words) for words in sentences])

    def _encode(self, words: Sequence[str]) -> np.ndarray:
        import torch

        words = [word[:_LONGEST_WORD] for word in words]
        word_starts = np.cumsum([0, *(len(word) + 1 for word in words)])
        sums = np.zeros((len(words), self._config.hidden_size), np.float32)
        piece_counts = np.zeros((len(words), 1), np.float32)
        encoding = self._tokenizer.encode(" ".join(words))
        for window in (encoding, *encoding.overflowing):
            pieces = [i for i, special in enumerate(window.special_tokens_mask) if not special]
            if not pieces:
                continue
            with torch.no_grad():
                states = self._model(input_ids=torch.tensor([window.ids])).last_hidden_state[0].numpy()
            piece_ends = [window.offsets[i][1] for i in pieces]
            word_of_piece = np.searchsorted(word_starts, piece_ends, "right") - 1
            np.add.at(sums, word_of_piece, states[pieces])
            np.add.at(piece_counts, word_of_piece, 1)
        return sums / np.maximum(piece_counts, 1)


def _import_transformers() -> Any:
    try:
        import transformers
    except ImportError:
        raise InputError("network.transformer needs the extra 'huggingface': pip install transformers") from None
    return transformers


def _data_only(config: dict[str, Any]) -> dict[str, Any]:
    """Drop whatever names a class, a path or code to fetch."""
    kept = {}
    for key, value in config.items():
        if not (key.startswith("_") or key in _KEYS_NAMING_CODE or "implementation" in key):
            kept[key] = _data_only(value) if isinstance(value, dict) else value
    return kept
