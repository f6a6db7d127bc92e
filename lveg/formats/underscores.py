"""Read tokens written as word_TAG, as the Stanford tagger and OpenNLP write them."""

from collections.abc import Sequence

from lveg.formats.format import Sentence
from lveg.formats.lines import line_of
from lveg.formats.pairs import joined_pairs
from lveg.formats.slashed import SlashedLines
from lveg.registry import FORMATS


@FORMATS.register("underscores")
class UnderscoredLines(SlashedLines):
    description = "word_TAG lines"
    example = "Time_NN flies_VBZ ._.\n"
    recognition_order = 21
    since_reading = 2
    separator = "_"

    @classmethod
    def write_tags(
        cls, sentence: Sentence, tags: Sequence[str], posteriors: Sequence[float] | None, column: str
    ) -> str:
        """Return a line of word_TAG. That form has no place for posteriors, so with those the line is word/TAG."""
        if posteriors is not None:
            return super().write_tags(sentence, tags, posteriors, column)
        return line_of(joined_pairs(sentence.words, tags, cls.separator))
