"""Tag sentences with a trained model.

Lines of tokens come back as word/TAG lines. CoNLL-U comes back with only the tag column changed.

examples:
  echo "Time flies ." | lveg tag runs/tags
  lveg tag runs/tags dev.conllu --input conllu > guess.conllu
"""

import sys
from argparse import ArgumentParser, Namespace

from lveg.cli.flags import add_model_flags


def add_arguments(parser: ArgumentParser) -> None:
    add_model_flags(parser, ["tokens", "text", "conllu", "trees"])
    parser.add_argument(
        "--confidence",
        action="store_true",
        help="add each tag's posterior: word/TAG/0.9871, or TagPosterior in CoNLL-U's last column",
    )


def run(args: Namespace) -> None:
    from lveg.cli.stream import answers, open_model

    model = open_model(args, "tag")
    for sentence, (tags, posteriors) in answers(model, args, 10_000_000, lambda batch: ([one.words for one in batch],)):
        if sentence.block is not None:
            notes = [f"TagPosterior={posterior:.4f}" for posterior in posteriors] if args.confidence else None
            sys.stdout.write(sentence.block.retagged(tags, model.settings.data.column, notes))
            continue
        if args.confidence:
            tags = [f"{tag}/{posterior:.4f}" for tag, posterior in zip(tags, posteriors, strict=True)]
        sys.stdout.write(" ".join([f"{word}/{tag}" for word, tag in zip(sentence.words, tags, strict=True)]) + "\n")
