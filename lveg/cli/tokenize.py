"""Split raw text into sentences and words, as a model does before it parses or tags.

Each sentence gets a line, on which a space within a word is written as a no-break space.

examples:
  echo "Il va au marché. Puis il rentre." | lveg tokenize runs/french
  lveg tokenize runs/french one.txt two.txt --format conllu
"""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import replace
from itertools import count

from lveg.formats.conllu import conllu_block
from lveg.formats.format import ReadOptions, Sentence
from lveg.formats.json_lines import json_line
from lveg.formats.lines import files_of, line_of
from lveg.formats.streaming import read_sentence_batches
from lveg.models.records import place_of


def _as_line(sentence: Sentence, _: int) -> str:
    return line_of(sentence.words)


def _as_json(sentence: Sentence, _: int) -> str:
    return json_line({"words": sentence.words} | place_of(sentence))


_WRITERS: dict[str, Callable[[Sentence, int], str]] = {"text": _as_line, "conllu": conllu_block, "json": _as_json}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a run folder, or the model file in it")
    parser.add_argument("files", nargs="*", metavar="FILE", help="the text (default: standard input)")
    parser.add_argument("--format", choices=list(_WRITERS), default="text", help="the output's form")
    parser.add_argument("--encoding", help="the input's encoding, if it is not UTF-8 or marked UTF-16")


def run(args: Namespace) -> None:
    source = args.files or ["-"]
    files_of(source)  # a missing file is refused before the slow imports
    from lveg.models.inference.tokenizing import ModelTokenizer
    from lveg.models.model_file import read_model

    options = ReadOptions(tokenizer=ModelTokenizer(read_model(args.model)))
    options = replace(options, data=replace(options.data, encoding=args.encoding or ""))
    numbers = count(1)
    for batch in read_sentence_batches(source, "text", options):
        sys.stdout.write("".join(map(_WRITERS[args.format], batch, numbers)))
        sys.stdout.flush()
