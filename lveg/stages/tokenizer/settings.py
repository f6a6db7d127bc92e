"""These settings configure the tokenizer and the expander."""

from dataclasses import dataclass

from lveg.registry import SECTIONS
from lveg.settings.fields import number, one_of
from lveg.settings.sections import Section


@SECTIONS.register("tokenizer")
@dataclass(frozen=True)
class TokenizerSettings(Section):
    per_member = False

    kind: str = one_of("rules", "auto")
    epochs: int = number(0, 0, 10_000)
    learning_rate: float = number(0.05, 0, 10)
    restyle: float = number(0.25, 0, 1)
