"""These settings configure the span model. `vote` is its weight among the experts."""

from dataclasses import dataclass

from lveg.networks.encoder_data import BY_THE_ENCODER
from lveg.registry import SECTIONS
from lveg.settings.fields import number, one_of
from lveg.settings.sections import Section


@SECTIONS.register("spans")
@dataclass(frozen=True)
class SpanSettings(Section):
    per_member = False
    structure = ("embedding", "width", "layers", "boundary", "hidden")

    embedding: int = number(96, 8, 2048)
    width: int = number(96, 8, 2048)
    layers: int = number(2, 1, 8)
    boundary: int = number(96, 8, 2048)
    hidden: int = number(192, 8, 2048)
    dropout: float = number(0.25, 0, 0.9)
    word_dropout: float = number(0.25, 0, 1)
    epochs: int = number(0, 0, 10_000)
    usual_epochs: int = number(6, 1, 1000)
    min_epochs: int = number(1, 1, 10_000)
    batch_words: int = number(800, 1, 100_000)
    learning_rate: float = number(0.004, 0, 1)
    transformer_rate: float = number(0.0, BY_THE_ENCODER, 1)
    bits: int = one_of(16, 8, adjustable=True)
    grammar_weight: float = number(0.2, 0, 1, adjustable=True)
    vote: float = number(1.0, 0, 1000, adjustable=True)
