"""These settings configure the annotator."""

from dataclasses import dataclass

from lveg.registry import SECTIONS
from lveg.settings.fields import number, one_of
from lveg.settings.sections import Section


@SECTIONS.register("annotator")
@dataclass(frozen=True)
class AnnotatorSettings(Section):
    per_member = False

    kind: str = one_of("none", "auto")
    epochs: int = number(0, 0, 10_000)
    learning_rate: float = number(0.02, 0, 10)
    dropout: float = number(0.2, 0, 0.9)
