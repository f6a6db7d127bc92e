"""Tag sentences with a trained model.

Lines of tokens come back as word/TAG lines. CoNLL-U comes back with only the predicted columns changed, and so does
a table with --format columns.

examples:
  echo "Time flies ." | lveg tag runs/tags
  lveg tag runs/tags dev.conllu --input conllu > guess.conllu
  lveg tag runs/chunks dev.txt --input columns --format columns > guess.txt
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
from lveg.corpus.tagged import names_in
from lveg.formats.conllu import conllu_block
from lveg.formats.format import Format, Sentence
from lveg.formats.json_lines import json_line
from lveg.formats.tables import table_block
from lveg.models.inference.results import Line, Tagging
from lveg.models.records import tagged_record
from lveg.registry import FORMATS
from lveg.settings.sections import DataSettings

if TYPE_CHECKING:
    from lveg.models.inference.tagging import TagPipeline

# A writer formats a sentence, given its number, its tagging and whether to show posteriors.
_Writer = Callable[[Sentence, int, Tagging, bool], str]


def add_arguments(parser: ArgumentParser) -> None:
    add_model_flags(parser)
    parser.add_argument(
        "--format", choices=["text", "json", "conllu", "columns"], default="text", help="the output's form"
    )
    parser.add_argument(
        "--confidence",
        action="store_true",
        help="add each tag's posterior: word/TAG/0.9871, TagPosterior in CoNLL-U's last column, or posteriors in JSON",
    )


def run(args: Namespace) -> None:
    model = open_model(args, "tag")
    from lveg.models.inference.tagging import TagPipeline

    pipeline = TagPipeline(model)
    write = _writer_for(args, model.settings.data)
    answer_batch = partial(_lines, pipeline, write, args.confidence)
    numbers = count(1)  # of the sentences that have words
    options = read_options(model, args.encoding)
    with open_destination(args, options) as destination:
        if destination:
            answer_input(
                args,
                pipeline,
                destination,
                options=options,
                question_of=lambda own: (own, next(numbers) if own.words else 0),
                answer_batch=answer_batch,
            )


def _writer_for(args: Namespace, data: DataSettings) -> _Writer:
    """By default the output is in the input's own format, or in columns if that has no place for several tags."""
    reader = FORMATS[args.input]
    has_no_place = len(names_in(data.column)) > 1 and (args.input == "columns" or not reader.has_columns)
    if args.format == "json":
        return partial(_as_json, data.column)
    if args.format == "columns" or (args.format == "text" and has_no_place):
        return partial(_as_table, data)
    if args.format == "conllu" and args.input != "conllu":
        return partial(_as_conllu, data.column)
    return partial(_as_text, reader, data.column)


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


def _as_table(data: DataSettings, sentence: Sentence, number: int, tagging: Tagging, confidence: bool) -> str:
    return table_block(sentence, number, tagging.tags, tagging.posteriors if confidence else None, data)


def _as_json(column: str, sentence: Sentence, _: int, tagging: Tagging, confidence: bool) -> str:
    return json_line(tagged_record(sentence, tagging, confidence, column)) if sentence.words else "\n"
