"""Tokens written as word_TAG, as by the Stanford tagger and OpenNLP."""

from lveg.formats.slashed import SlashedLines
from lveg.registry import FORMATS


@FORMATS.register("underscores")
class UnderscoredLines(SlashedLines):
    description = "word_TAG lines"
    example = "Time_NN flies_VBZ ._.\n"
    recognition_order = 21
    since_reading = 2
    separator = "_"
