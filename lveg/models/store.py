"""`lveg.load`: a stored model as a `Parser` or a `Tagger`."""

import os
from collections.abc import Mapping
from typing import Any

from lveg.models.archive import Archive
from lveg.models.model import Model
from lveg.models.model_file import from_archive, read_model
from lveg.models.parser import Parser
from lveg.models.tagger import Tagger


def load(model: str | os.PathLike[str], settings: Mapping[str, Any] | None = None) -> Parser | Tagger:
    """Open a run folder or a model file.

    `settings` changes how it parses, as in `{"forest.p_min": 1e-3}`. It runs on the CPU unless they say otherwise.
    """
    return facade_of(read_model(model, settings))


def facade_of(model: Model) -> Parser | Tagger:
    return Parser(model) if model.settings.task == "parse" else Tagger(model)


def unpack(stored: Archive) -> Parser | Tagger:
    """The parsers and taggers that lveg 0.1 pickled name this function, so it must stay where it is."""
    return facade_of(from_archive(stored))
