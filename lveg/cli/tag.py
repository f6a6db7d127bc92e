"""Tag sentences with a trained model.

Lines of tokens come back as word/TAG lines. CoNLL-U comes back with only the tag column changed.

examples:
  echo "Time flies ." | lveg tag runs/tags
  lveg tag runs/tags dev.conllu --input conllu > guess.conllu
"""

import sys
from argparse import ArgumentParser, Namespace
from functools import partial
from typing import TYPE_CHECKING

from lveg.cli.answering import answer_input, open_model
from lveg.cli.flags import add_model_flags
from lveg.formats.format import Format, Sentence
from lveg.registry import FORMATS

if TYPE_CHECKING:
    from lveg.models.inference.tagging import TagPipeline


def add_arguments(parser: ArgumentParser) -> None:
    add_model_flags(parser)
    parser.add_argument(
        "--confidence",
        action="store_true",
        help="add each tag's posterior: word/TAG/0.9871, or TagPosterior in CoNLL-U's last column",
    )


def run(args: Namespace) -> None:
    model = open_model(args, "tag")
    from lveg.models.inference.tagging import TagPipeline

    pipeline = TagPipeline(model)
    answer_batch = partial(_tagged_texts, pipeline, FORMATS[args.input], args.confidence)
    for _, text in answer_input(args, pipeline, question_of=lambda sentence: sentence, answer_batch=answer_batch):
        sys.stdout.write(text)


def _tagged_texts(
    pipeline: "TagPipeline", writer: type[Format], confidence: bool, sentences: list[Sentence]
) -> list[str]:
    """The workers write them, since that takes a good part of the time that tagging does."""
    column = pipeline.model.settings.data.column
    texts = []
    for sentence, tagging in zip(sentences, pipeline.tag_batch([own.words for own in sentences]), strict=True):
        texts.append(writer.write_tags(sentence, tagging.tags, tagging.posteriors if confidence else None, column))
    return texts
