"""The stages that parsing and tagging share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from lveg.decoders.decoder import Decoder
from lveg.forest.builder import ForestBuilder
from lveg.models.inference.product import Product
from lveg.models.model import Model
from lveg.registry import DECODERS
from lveg.settings.checks import adjust


class Pipeline(ABC):
    def __init__(self, model: Model, builder: ForestBuilder | None = None) -> None:
        """Training passes a `builder` that remembers the forests of its dev sentences."""
        self.model = model
        self.product = Product(model.members.values())
        self._builder = builder
        self._decoders: dict[str | None, Decoder] = {}

    def __reduce__(self) -> tuple:
        return type(self), (self.model,)

    @property
    def builder(self) -> ForestBuilder:
        if self._builder is None:
            self._builder = self.model.new_forest_builder()
        return self._builder

    def decoder(self, name: str | None = None) -> Decoder:
        """The model's own, or another that can work with it."""
        if name not in self._decoders:
            settings = self.model.settings
            if name is not None:
                settings = adjust(settings, {"decode.decoder": name})
            self._decoders[name] = DECODERS[settings.decode.decoder](self.model.grammar, settings)
        return self._decoders[name]

    @abstractmethod
    def predict(self, sentences: Iterable[Sequence[str]]) -> Iterator[Any]:
        """Yield each sentence's best tree or tags, reading only one batch ahead."""
