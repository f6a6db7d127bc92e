"""A Hugging Face encoder, taken as data and rebuilt from data."""

import json
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np

from lveg.errors import InputError
from lveg.networks.pieces import LONGEST_WORD

_LONGEST_WINDOW = 512  # pieces
_SPARE = 4  # a parameter may be made again, or tied to another
_KEYS_NAMING_CODE = ("architectures", "auto_map", "custom_pipelines", "quantization_config", "tokenizer_class")


class UnusableError(Exception):
    """In one line, whatever transformers, tokenizers or torch raised: they have no class in common."""


class FetchedTransformer(NamedTuple):
    config: dict[str, Any]
    tokenizer: str
    tensors: dict[str, np.ndarray]
    size: int  # of its output
    unknown: int  # the piece for text that it has no other for


def fetch_transformer(name: str) -> FetchedTransformer:
    """`name` is a folder or a name on the hub."""
    if not name:
        raise InputError(
            "this recipe fine-tunes an encoder: name its folder or its name on the hub in network.transformer"
        )
    transformers = _import_transformers()
    try:
        with as_unusable(), _without_progress_bars(transformers):
            tokenizer = transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False)
            model, loading = transformers.AutoModel.from_pretrained(
                name, trust_remote_code=False, output_loading_info=True
            )
            _check_parts(tokenizer, model, loading["missing_keys"])
            fetched = FetchedTransformer(
                config=_data_only(json.loads(model.config.to_json_string(use_diff=False))),
                tokenizer=tokenizer.backend_tokenizer.to_str(),
                tensors={key: tensor.float().numpy() for key, tensor in model.state_dict().items()},
                size=model.config.hidden_size,
                unknown=tokenizer.unk_token_id or 0,
            )
    except UnusableError as error:
        raise InputError(f"network.transformer: cannot load {name!r}: {error}") from None
    return fetched._replace(config=fetched.config | {"hidden_size": fetched.size})


def build_model(config: dict[str, Any], tokenizer: str, tensors: dict[str, np.ndarray]) -> Any:
    """In evaluation mode. Its parameters share the memory of those `tensors` that can be written to."""
    transformers = _import_transformers()
    import torch
    from tokenizers import Tokenizer

    settings = transformers.AutoConfig.for_model(**_data_only(config))
    with torch.random.fork_rng([]), _no_larger_than(tensors):
        model = transformers.AutoModel.from_config(settings, trust_remote_code=False).float().eval()
    state = {name: torch.from_numpy(np.require(array, requirements="W")) for name, array in tensors.items()}
    model.load_state_dict(state)
    for name, parameter in model.named_parameters():
        parameter.data = state[name].float()
    if Tokenizer.from_str(tokenizer).get_vocab_size() > model.get_input_embeddings().num_embeddings:
        raise UnusableError("its tokenizer has more pieces than it has embeddings")
    return model


@contextmanager
def _without_progress_bars(transformers: Any) -> Iterator[None]:
    """Unless they go to a terminal."""
    bars = transformers.utils.logging
    is_hidden = bars.is_progress_bar_enabled() and not sys.stderr.isatty()
    if is_hidden:
        bars.disable_progress_bar()
    try:
        yield
    finally:
        if is_hidden:
            bars.enable_progress_bar()


@contextmanager
def _no_larger_than(tensors: dict[str, np.ndarray]) -> Iterator[None]:
    """Stop this thread's building as soon as it far outgrows them: a damaged config can ask for any size."""
    from torch.nn.modules.module import register_module_parameter_registration_hook

    thread = threading.get_ident()
    left = _SPARE * sum(array.size for array in tensors.values())

    def count(module: Any, name: str, parameter: Any) -> None:
        nonlocal left
        if threading.get_ident() == thread:
            left -= parameter.numel()
            if left < 0:
                raise UnusableError("its config asks for far more parameters than it has")

    with register_module_parameter_registration_hook(count):
        yield


def window_of(config: Any) -> int:
    """How many pieces a model reads at once. RoBERTa's first two positions are not for them."""
    positions = getattr(config, "max_position_embeddings", _LONGEST_WINDOW)
    if positions < 0:  # there is no limit
        positions = _LONGEST_WINDOW
    return min(positions, _LONGEST_WINDOW) - 2


@contextmanager
def refusing_kind(name: str, config: dict[str, Any]) -> Iterator[None]:
    """For an encoder that was just fetched."""
    try:
        yield
    except UnusableError as error:
        cause = f"{name!r} is of the kind {config['model_type']}, which cannot serve as an encoder"
        raise InputError(f"network.transformer: {cause}: {error}") from None


@contextmanager
def refusing_stored() -> Iterator[None]:
    """For an encoder from a model file."""
    try:
        yield
    except UnusableError as error:
        raise InputError(f"the model's encoder is damaged, or needs another version of transformers: {error}") from None


def _check_parts(tokenizer: Any, model: Any, missing_keys: Iterable[str]) -> None:
    """transformers makes up what a folder lacks."""
    if len(set(tokenizer.get_vocab()) - set(tokenizer.all_special_tokens)) < 2:
        raise UnusableError("it has no tokenizer files, so every word would be unknown")
    if missing := sorted(key for key in missing_keys if "pooler" not in key):
        raise UnusableError(f"its weights lack {len(missing)} tensors, such as {missing[0]}")
    if model.config.is_encoder_decoder:
        raise UnusableError(f"it is of the kind {model.config.model_type}, which has a decoder too")


@contextmanager
def as_unusable() -> Iterator[None]:
    try:
        yield
    except (MemoryError, InputError):
        raise
    except Exception as error:
        raise UnusableError(str(error).strip().partition("\n")[0] or type(error).__name__) from None


class TransformerEncoder:
    """One that stays fixed. A word is the mean of its pieces in the last layer. A long sentence is read in windows."""

    def __init__(self, config: dict[str, Any], tokenizer: str, tensors: dict[str, np.ndarray]) -> None:
        self._model = build_model(config, tokenizer, tensors)
        from tokenizers import Tokenizer

        self._tokenizer = Tokenizer.from_str(tokenizer)
        self._tokenizer.no_padding()
        self._tokenizer.enable_truncation(window_of(self._model.config))

    @classmethod
    def tried(cls, config: dict[str, Any], tokenizer: str, tensors: dict[str, np.ndarray]) -> Self:
        """One that has read a sentence."""
        with as_unusable():
            encoder = cls(config, tokenizer, tensors)
            if not np.isfinite(encoder([["A", "first", "sentence", "."]])).all():
                raise UnusableError("its output is not finite")
        return encoder

    def __call__(self, sentences: Sequence[Sequence[str]]) -> np.ndarray:
        return np.concatenate([self._encode(words) for words in sentences])

    def _encode(self, words: Sequence[str]) -> np.ndarray:
        import torch

        words = [word[:LONGEST_WORD] for word in words]
        word_starts = np.cumsum([0, *(len(word) + 1 for word in words)])
        sums = np.zeros((len(words), self._model.config.hidden_size), np.float32)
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
