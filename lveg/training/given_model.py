"""A given model is a trained model that a run reads: either the model that it starts from, or its teacher."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from lveg.files import digest_of
from lveg.models.model import Model
from lveg.models.model_file import model_path, read_model


class GivenModel(NamedTuple):
    model: Model
    record: dict[str, Any]  # as that of a corpus: its name, the sizes of its own training data, and its digest

    @classmethod
    def read(
        cls, name: str | os.PathLike[str], changes: Mapping[str, Any] | None = None, on_this_machine: bool = True
    ) -> "GivenModel":
        model = read_model(name, changes, on_this_machine=on_this_machine)
        trained_on = model.record.get("data", {}).get("train", {})
        record = {
            "files": [os.path.basename(os.path.abspath(name))],
            "sentences": trained_on.get("sentences", 0),
            "words": trained_on.get("words", 0),
            "sha256": digest_of(model_path(name)),
        }
        return cls(model=model, record=record)
