"""Tag sentences with a trained model.

Lines of tokens come back as word/TAG lines. CoNLL-U comes back with only the tag column changed.

examples:
  echo "Time flies ." | lveg tag runs/tags
  lveg tag runs/tags dev.conllu --input conllu > guess.conllu
"""

import sys
from argparse import ArgumentParser, Namespace

from lveg.cli.answering import answer_input, open_model
from lveg.cli.flags import add_model_flags
from lveg.registry import FORMATS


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
    write_tags = FORMATS[args.input].write_tags
    answers = answer_input(args, pipeline, question_of=lambda sentence: sentence.words, answer_batch=pipeline.tag_batch)
    for sentence, tagging in answers:
        posteriors = tagging.posteriors if args.confidence else None
        sys.stdout.write(write_tags(sentence, tagging.tags, posteriors, model.settings.data.column))
