"""These settings configure the `network` anchor, and name the pretrained vectors and encoder."""

from dataclasses import dataclass

from lveg.networks.encoder_data import BY_THE_ENCODER
from lveg.registry import SECTIONS
from lveg.settings.fields import number, one_of
from lveg.settings.keys import member_settings
from lveg.settings.sections import Section, Settings


@SECTIONS.register("network")
@dataclass(frozen=True)
class NetworkSettings(Section):
    structure = (
        "width",
        "layers",
        "embedding",
        "hidden",
        "vectors",
        "transformer",
        "encoder_layers",
        "fixed_layers",
        "spacing",
    )

    width: int = number(200, 1, 4096)
    layers: int = number(2, 1, 32)
    embedding: int = number(100, 1, 4096)
    hidden: int = number(200, 1, 8192)
    dropout: float = number(0.33, 0, 0.9)
    word_dropout: float = number(0.15, 0, 1)
    learning_rate: float = number(0.002, 0)
    lexicon_weight: float = number(1.0, 0, 1)
    vectors: str = ""
    transformer: str = ""
    transformer_rate: float = number(0.0, BY_THE_ENCODER, 1)
    encoder_layers: int = number(0, 0)
    fixed_layers: int = number(0, 0)
    spacing: str = one_of("every-word", "natural")
    bfloat16: bool = False
    backend: str = one_of("transformers", "numba", adjustable=True)

    @property
    def has_encoder(self) -> bool:
        """Say whether an anchor with these settings wants an encoder. With a rate and no name, it will be refused."""
        return bool(self.transformer or self.transformer_rate)


def networks_of(settings: Settings) -> list[NetworkSettings]:
    """List the settings of the members that have the `network` anchor."""
    return [own.of(NetworkSettings) for own in member_settings(settings).values() if own.model.anchor == "network"]
