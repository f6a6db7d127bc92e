"""Pretrained encoders, which stay fixed: word vectors from a file, and Hugging Face models.

All that an encoder needs is copied into the model as JSON and arrays, so that the model file stands alone.
"""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from lveg.corpus.vectors import read_vectors
from lveg.errors import InputError
from lveg.settings import NetworkSettings

Sentences = Sequence[Sequence[str]]
Encoder = Callable[[Sentences], np.ndarray]  # gives [tokens, size]

# Vector files list their words by frequency. The model keeps this many, and any later one that training uses.
_VECTORS_KEPT = 200_000
_PIECES_PER_WORD = 16


def gather(settings: NetworkSettings, sentences: Sentences) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Fetch what the settings name. `outside` in the facts is the size of its output."""
    facts: dict[str, Any] = {"outside": 0}
    constants = {}
    if settings.vectors:
        used = {form for words in sentences for word in words for form in (word, word.lower())}
        kept = {
            word: vector
            for i, (word, vector) in enumerate(read_vectors(settings.vectors))
            if i < _VECTORS_KEPT or word in used
        }
        vectors = np.array(list(kept.values()), np.float32)
        constants["vectors"] = (vectors / (vectors.std() or 1)).astype(np.float16)
        facts |= {"vectors": list(kept), "outside": vectors.shape[1]}
    if settings.transformer:
        library = _transformers()
        try:
            tokenizer = library.AutoTokenizer.from_pretrained(settings.transformer, trust_remote_code=False)
            model = library.AutoModel.from_pretrained(settings.transformer, trust_remote_code=False)
            facts["tokenizer"] = tokenizer.backend_tokenizer.to_str()
        except (OSError, ValueError, AttributeError) as error:
            raise InputError(
                f"network.transformer: cannot load {settings.transformer!r}: {str(error).splitlines()[0]}"
            ) from None
        facts["transformer"] = _data_only(json.loads(model.config.to_json_string(use_diff=False)))
        facts["outside"] += model.config.hidden_size
        constants |= {f"transformer/{name}": tensor.float().numpy() for name, tensor in model.state_dict().items()}
    return facts, constants


def restore(facts: dict[str, Any], constants: dict[str, np.ndarray]) -> Encoder:
    encoders: list[Encoder] = [lambda sentences: np.zeros((sum(map(len, sentences)), 0), np.float32)]
    if "vectors" in facts:
        encoders.append(_vector_encoder(facts["vectors"], constants["vectors"]))
    if "transformer" in facts:
        encoders.append(_transformer_encoder(facts, constants))
    return lambda sentences: np.concatenate([encoder(sentences) for encoder in encoders], 1, dtype=np.float32)


def _vector_encoder(words: list[str], vectors: np.ndarray) -> Encoder:
    index = {word: i for i, word in enumerate(words)}

    def encode(sentences: Sentences) -> np.ndarray:
        rows = np.array([index.get(word, index.get(word.lower(), -1)) for words in sentences for word in words])
        return vectors[rows] * (rows >= 0)[:, None]

    return encode


def _transformers() -> Any:
    try:
        import transformers
    except ImportError:
        raise InputError("network.transformer needs the extra 'huggingface': pip install transformers") from None
    return transformers


def _data_only(config: dict[str, Any]) -> dict[str, Any]:
    """Drop whatever names a class, a path or code to fetch."""
    names_code = ("architectures", "auto_map", "custom_pipelines", "quantization_config", "tokenizer_class")
    return {
        key: _data_only(value) if isinstance(value, dict) else value
        for key, value in config.items()
        if not (key.startswith("_") or key in names_code or "implementation" in key)
    }


def _transformer_encoder(facts: dict[str, Any], constants: dict[str, np.ndarray]) -> Encoder:
    library = _transformers()
    from tokenizers import Tokenizer

    config = library.AutoConfig.for_model(**_data_only(facts["transformer"]))
    with torch.random.fork_rng([]):
        model = library.AutoModel.from_config(config, trust_remote_code=False).float().eval()
    prefix = "transformer/"
    model.load_state_dict(
        {name.removeprefix(prefix): torch.tensor(array) for name, array in constants.items() if name.startswith(prefix)}
    )
    tokenizer = Tokenizer.from_str(facts["tokenizer"])
    tokenizer.no_padding()
    tokenizer.enable_truncation(min(getattr(config, "max_position_embeddings", 512), 512) - 2)

    @torch.no_grad()
    def encode_one(words: Sequence[str]) -> np.ndarray:
        """A word is the mean of its pieces. A long sentence is read in windows."""
        words = [word[: 4 * _PIECES_PER_WORD] for word in words]
        starts = np.cumsum([0, *(len(word) + 1 for word in words)])
        sums, counts = np.zeros((len(words), config.hidden_size), np.float32), np.zeros((len(words), 1), np.float32)
        whole = tokenizer.encode(" ".join(words))
        for window in (whole, *whole.overflowing):
            real = [i for i, special in enumerate(window.special_tokens_mask) if not special]
            if real:
                states = model(input_ids=torch.tensor([window.ids])).last_hidden_state[0].numpy()
                owner = np.searchsorted(starts, [window.offsets[i][1] for i in real], "right") - 1
                np.add.at(sums, owner, states[real])
                np.add.at(counts, owner, 1)
        return sums / np.maximum(counts, 1)

    return lambda sentences: np.concatenate([encode_one(words) for words in sentences])
