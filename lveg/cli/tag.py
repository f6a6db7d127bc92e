"""Tag sentences with a trained model.

Lines of tokens come back as word/TAG lines. CoNLL-U comes back with only the tag column changed.

examples:
  echo "Time flies ." | lveg tag runs/tags
  lveg tag runs/tags dev.conllu --input conllu > guess.conllu
  lveg tag runs/tags story.txt --input text --format conllu
  lveg tag runs/tags story.txt --input text --format json --output story.jsonl
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import TYPE_CHECKING

from lveg.cli.answering import answer_input, open_model, read_options
from lveg.cli.destination import open_destination
from lveg.cli.flags import add_model_flags
from lveg.formats.conllu import conllu_block
from lveg.formats.format import Format, Sentence
from lveg.formats.json_lines import json_line
from lveg.models.inference.results import Line, Tagging
from lveg.models.records import tagged_record
from lveg.registry import FORMATS

if TYPE_CHECKING:
    from lveg.models.inference.tagging import TagPipeline

# A writer formats a sentence, given its number, its tagging and whether to show posteriors.
_Writer = Callable[[Sentence, int, Tagging, bool], str]


def add_arguments(parser: ArgumentParser) -> None:
    add_model_flags(parser)
    parser.add_argument("--format", choices=["text", "json", "conllu"], default="text", help="the output's form")
    parser.add_argument(
        "--confidence",
        action="store_true",
        help="add each tag's posterior: word/TAG/0.9871, TagPosterior in CoNLL-U's last column, or posteriors in JSON",
    )


def run(args: Namespace) -> None:
    model = open_model(args, "tag")
    from lveg.models.inference.tagging import TagPipeline

    pipeline = TagPipeline(model)
    column = model.settings.data.column
    write: _Writer = partial(_as_text, FORMATS[args.input], column)
    if args.format == "json":
        write = _as_json
    elif args.format == "conllu" and args.input != "conllu":
        write = partial(_as_conllu, column)
    answer_batch = partial(_lines, pipeline, write, args.confidence)
    numbers = count(1)
    options = read_options(model, args.encoding)
    with open_destination(args, options) as destination:
        if destination:
            answer_input(
                args,
                pipeline,
                destination,
                options=options,
                question_of=lambda own: (own, next(numbers)),
                answer_batch=answer_batch,
            )


def _lines(
    pipeline: "TagPipeline", write: _Writer, confidence: bool, numbered: list[tuple[Sentence, int]]
) -> list[Line]:
    """Tag a batch and format its answers. The workers do the formatting, since it takes a good part of the time."""
    taggings = pipeline.tag_batch([sentence.words for sentence, _ in numbered])
    return [Line(write(*own, tagging, confidence)) for own, tagging in zip(numbered, taggings, strict=True)]


def _as_text(writer: type[Format], column: str, sentence: Sentence, _: int, tagging: Tagging, confidence: bool) -> str:
    return writer.write_tags(sentence, tagging.tags, tagging.posteriors if confidence else None, column)


def _as_conllu(column: str, sentence: Sentence, number: int, tagging: Tagging, confidence: bool) -> str:
    return conllu_block(sentence, number, tagging.tags, tagging.posteriors if confidence else None, column)


def _as_json(sentence: Sentence, _: int, tagging: Tagging, confidence: bool) -> str:
    return json_line(tagged_record(sentence, tagging, confidence)) if sentence.words else "\n"
