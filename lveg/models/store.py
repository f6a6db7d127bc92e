"""`lveg.load` opens a stored model as a `Parser` or a `Tagger`."""

import os
from collections.abc import Mapping
from typing import Any

from lveg.models.archive import Archive
from lveg.models.model import Model
from lveg.models.model_file import from_archive, read_model
from lveg.models.parser import Parser
from lveg.models.tagger import Tagger


def load(model: str | os.PathLike[str], settings: Mapping[str, Any] | None = None) -> Parser | Tagger:
    """Open a trained model.

    Args:
        model: A run folder, a model file, or `hf://OWNER/NAME` with any `@REVISION` on the Hugging Face hub.
        settings: Dotted keys that change how the model parses or tags, as in `{"forest.p_min": 1e-3}`. The model runs
            on the CPU unless they say otherwise.

    Returns:
        A `Parser` or a `Tagger`, whichever the model was trained to be.

    Raises:
        InputError: The model is missing or damaged, or a setting is unknown, has a bad value or was fixed by training.
        RunError: The model cannot be downloaded.

    Example:
        >>> parser.save("parser.safetensors")
        >>> loaded = lveg.load("parser.safetensors", {"forest.p_min": 1e-3})
        >>> print(loaded.parse(["The", "dog", "ran", "."]))
        (ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))
    """
    return facade_of(read_model(model, settings))


def facade_of(model: Model) -> Parser | Tagger:
    return Parser(model) if model.settings.task == "parse" else Tagger(model)


def unpack(stored: Archive) -> Parser | Tagger:
    """Return the parser or tagger in an archive. Pickles from lveg 0.1 name this function, so it must stay here."""
    return facade_of(from_archive(stored))
