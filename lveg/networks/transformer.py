"""A Hugging Face model is rebuilt from data alone, so that a model file needs no download and runs no stored code."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from lveg.errors import InputError, first_line_of

_LONGEST_WINDOW = 512  # pieces
_SPARE = 8  # a parameter may be made again or tied to another, and a stored element may hold two
_KEYS_NAMING_CODE = ("architectures", "auto_map", "custom_pipelines", "quantization_config", "tokenizer_class")


def build_model(config: dict[str, Any], tokenizer: str, arrays: dict[str, np.ndarray], device: str) -> Any:
    """Build the model in evaluation mode. On the CPU it shares the memory of the `arrays` that can be written to."""
    import torch
    from tokenizers import Tokenizer

    from lveg.networks.compact import put_compact_weights

    model = hollow_model(config, most_parameters=_SPARE * sum(array.size for array in arrays.values()))
    if Tokenizer.from_str(tokenizer).get_vocab_size() > model.get_input_embeddings().num_embeddings:
        raise ValueError("its tokenizer has more pieces than it has embeddings")
    others = put_compact_weights(model, arrays, device)
    state = {name: torch.from_numpy(np.require(array, np.float32, "W")) for name, array in others.items()}
    model.load_state_dict(state, assign=True)
    return model.to(device).requires_grad_(False)


def hollow_model(config: dict[str, Any], most_parameters: float = np.inf) -> Any:
    """Build a model whose parameters have shapes and no values, so that no time or memory goes into random ones.

    A damaged config can ask for any size, so building stops as soon as it outgrows the limit.
    """
    transformers = import_transformers()
    import torch
    from torch.nn.modules.module import register_module_parameter_registration_hook

    thread = threading.get_ident()
    left = most_parameters

    def hollowed(module: Any, name: str, parameter: Any) -> Any:
        nonlocal left
        if threading.get_ident() != thread:
            return None
        left -= parameter.numel()
        if left < 0:
            raise ValueError("its config asks for far more parameters than it has")
        return None if parameter.is_meta else torch.nn.Parameter(parameter.to("meta"), parameter.requires_grad)

    settings = transformers.AutoConfig.for_model(**data_only(config))
    with torch.random.fork_rng([]), register_module_parameter_registration_hook(hollowed):
        return transformers.AutoModel.from_config(settings, trust_remote_code=False).float().eval()


def window_of(config: Any) -> int:
    """Return how many pieces a model reads at once. RoBERTa's first two positions are not for them."""
    positions = getattr(config, "max_position_embeddings", _LONGEST_WINDOW)
    if positions < 0:  # there is no limit
        positions = _LONGEST_WINDOW
    return min(positions, _LONGEST_WINDOW) - 2


@contextmanager
def refusing(cause: str) -> Iterator[None]:
    """Turn whatever transformers, tokenizers or torch raise into one line of an `InputError`, after this cause."""
    try:
        yield
    except (MemoryError, InputError):
        raise
    except Exception as error:  # those libraries have no class of errors in common
        raise InputError(f"{cause}: {first_line_of(error)}") from None


def import_transformers() -> Any:
    try:
        import transformers
    except ImportError:
        raise InputError("network.transformer needs the extra 'huggingface': pip install transformers") from None
    return transformers


def data_only(config: dict[str, Any]) -> dict[str, Any]:
    """Drop whatever names a class, a path or code to fetch."""
    kept = {}
    for key, value in config.items():
        if not (key.startswith("_") or key in _KEYS_NAMING_CODE or "implementation" in key):
            kept[key] = data_only(value) if isinstance(value, dict) else value
    return kept
