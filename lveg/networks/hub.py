"""Find a pretrained model in a folder, in Hugging Face's cache or on its hub, and load it."""

import json
import logging
import math
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from lveg.errors import InputError, first_line_of
from lveg.networks.provided import provided
from lveg.networks.transformer import data_only, hollow_model, import_transformers, refusing

_WEIGHT_FILES = ("model.safetensors", "pytorch_model.bin")
_SECONDS_TO_ANSWER = 30

_log = logging.getLogger("lveg")


class FetchedTransformer(NamedTuple):
    model: Any
    config: dict[str, Any]
    tokenizer: str
    unknown: int  # the piece for text that it has no other for


def fetch_transformer(name: str, layers: int = 0) -> FetchedTransformer:
    """Load the model of this name. If it has more than so many `layers`, and that is not 0, it loses its top ones."""
    fetched = provided("transformer", name) or _fetch(name)
    count = getattr(fetched.model.config, "num_hidden_layers", 0)
    if not 0 < layers < count:
        return fetched
    with refusing(f"network.encoder_layers: {name!r} cannot lose any layers"):
        key = fetched.model.config.attribute_map.get("num_hidden_layers", "num_hidden_layers")
        by_layer = {key: own[:layers] for key, own in fetched.config.items() if type(own) is list and len(own) == count}
        config = fetched.config | by_layer | {key: layers}
        model = hollow_model(config)
        tensors = fetched.model.float().state_dict()
        model.load_state_dict({key: tensors[key] for key in model.state_dict()}, assign=True)
    return fetched._replace(model=model, config=config)


def _fetch(name: str) -> FetchedTransformer:
    """The network is used only if the name is neither a folder nor in the cache."""
    if not name:
        raise InputError(
            "this recipe fine-tunes an encoder: name its folder or its name on the hub in network.transformer"
        )
    transformers = import_transformers()
    with refusing(f"network.transformer: cannot load {name!r}"), _quietly(transformers):
        if os.path.isdir(name):
            return _load(transformers, name, local_files_only=True)
        with suppress(OSError, ValueError):  # the cache lacks it, or a part of it
            return _load(transformers, name, local_files_only=True)
        _announce_download(name)
        return _load(transformers, name, local_files_only=False)


def _load(transformers: Any, name: str, local_files_only: bool) -> FetchedTransformer:
    options = {"trust_remote_code": False, "local_files_only": local_files_only}
    tokenizer = transformers.AutoTokenizer.from_pretrained(name, **options)
    model, loading = transformers.AutoModel.from_pretrained(name, output_loading_info=True, **options)
    _check_parts(tokenizer, model, loading["missing_keys"])
    for key in loading["missing_keys"]:  # a pooler, which nothing reads, and which would differ in every run
        model.state_dict()[key].zero_()
    config = data_only(json.loads(model.config.to_json_string(use_diff=False)))
    return FetchedTransformer(
        model=model,
        config=config | {"hidden_size": model.config.hidden_size},
        tokenizer=tokenizer.backend_tokenizer.to_str(),
        unknown=tokenizer.unk_token_id or 0,
    )


def _announce_download(name: str) -> None:
    """Log the size of the weights, or else raise an `InputError` that says what to do without them."""
    from huggingface_hub import constants, errors, get_hf_file_metadata, hf_hub_url

    size = None
    try:
        for file in _WEIGHT_FILES:
            with suppress(errors.EntryNotFoundError):  # a large model's weights are in several files
                size = size or get_hf_file_metadata(hf_hub_url(name, file), timeout=_SECONDS_TO_ANSWER).size
    except (errors.HFValidationError, errors.RepositoryNotFoundError):
        cause = "is no folder, and no model that the Hugging Face hub gives you; a private one needs `hf auth login`"
        raise InputError(f"network.transformer: {name!r} {cause}") from None
    except Exception as error:  # each version of the hub's client has errors of its own for a failed connection
        raise InputError(
            f"network.transformer: {name!r} is not on this machine, and cannot be downloaded ({first_line_of(error)})."
            f" Try again with a network. Or run `hf download {name} --local-dir encoder` on a machine that has one,"
            " copy that folder here, and give it as network.transformer"
        ) from None
    megabytes = f" ({math.ceil(size / 1e6):,} MB)" if size else ""
    _log.warning("downloading %s%s into %s; this happens once", name, megabytes, constants.HF_HUB_CACHE)


@contextmanager
def _quietly(transformers: Any) -> Iterator[None]:
    """Hide transformers' report of what it loaded, and its progress bars unless they go to a terminal."""
    logs = transformers.utils.logging
    verbosity = logs.get_verbosity()
    hides_bars = logs.is_progress_bar_enabled() and not sys.stderr.isatty()
    logs.set_verbosity_error()
    if hides_bars:
        logs.disable_progress_bar()
    try:
        yield
    finally:
        logs.set_verbosity(verbosity)
        if hides_bars:
            logs.enable_progress_bar()


def _check_parts(tokenizer: Any, model: Any, missing_keys: Iterable[str]) -> None:
    """Refuse a folder that lacks a part, which transformers would make up in silence."""
    if len(set(tokenizer.get_vocab()) - set(tokenizer.all_special_tokens)) < 2:
        raise ValueError("it has no tokenizer files, so every word would be unknown")
    if missing := sorted(key for key in missing_keys if "pooler" not in key):
        raise ValueError(f"its weights lack {len(missing)} tensors, such as {missing[0]}")
    if model.config.is_encoder_decoder:
        raise ValueError(f"it is of the kind {model.config.model_type}, which has a decoder too")
