"""Train a parser or a tagger.

Bracketed trees train a parser, and tagged text a tagger, unless --config names another recipe.

examples:
  lveg train --corpus gum --out runs/gum
  lveg train train.ptb --dev dev.ptb --out runs/news
  lveg train en-ud-train.conllu --out runs/tags --set train.epochs=3
  lveg train train.ptb --dev dev.ptb --out runs/news --resume
  lveg train letters.ptb --from runs/news --out runs/letters
  lveg train french.ptb --tokenizer runs/french-tags --out runs/french
  lveg train train.ptb --unlabelled text.txt --teacher runs/best --config parser-taught --out runs/taught
  lveg train train.ptb --unlabelled runs/taught/labelled --config parser-taught --out runs/again
"""

import logging
import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from lveg.cli.flags import add_corpus_flags, add_mirror_flag, add_worker_flags, corpus_settings
from lveg.errors import InputError

_log = logging.getLogger("lveg")


def add_arguments(parser: ArgumentParser) -> None:
    add_corpus_flags(parser, files_required=False)
    parser.add_argument("--corpus", metavar="NAME", help="in place of TRAIN and --dev, one of `lveg data list`")
    add_mirror_flag(parser)
    parser.add_argument(
        "--test", action="append", metavar="FILE", help="score the best model on this, once, at the end"
    )
    parser.add_argument("--from", dest="start_from", metavar="MODEL", help="adapt this model, which stays as it is")
    parser.add_argument(
        "--unlabelled",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="learn from this text too: a line of tokens a sentence, raw text, or the folder `labelled` of a run",
    )
    parser.add_argument("--teacher", metavar="MODEL", help="labels that text (default: one that is trained first)")
    parser.add_argument(
        "--tokenizer", metavar="MODEL", help="keep this model's tokenizer, for a corpus with no raw text"
    )
    add_worker_flags(parser)


def run(args: Namespace) -> None:
    settings = corpus_settings(args)
    if bool(args.train) == (args.corpus is not None):
        raise InputError("name either the TRAIN files or a --corpus (see lveg train --help)")
    if args.mirror and args.corpus is None:
        raise InputError("--mirror is for --corpus")
    if args.corpus is not None:
        _take_corpus(args)
    from lveg.training.run import train

    model = train(
        args.train,
        args.dev,
        out=args.out,
        config=args.config,
        settings=settings,
        workers=args.workers,
        address=args.address,
        resume=args.resume,
        start_from=args.start_from,
        unlabelled=args.unlabelled,
        teacher=args.teacher,
        tokenizer=args.tokenizer,
        test=args.test,
    )
    folder = shlex.quote(str(Path(args.out)) if args.out[:1] != "-" else f"./{args.out}")
    _log.info('try: echo "Time flies ." | lveg %s %s', model.settings.task, folder)
    _log.info("its card: lveg inspect %s", folder)


def _take_corpus(args: Namespace) -> None:
    """Download the public corpus, and point `args` at its splits. Whatever can be checked is checked first."""
    from lveg.download.cache import check_unchanged, download, split_of
    from lveg.settings.recipes import read_recipe
    from lveg.training.run_folder import check_free

    check_free(Path(args.out), args.resume)
    if args.config:
        read_recipe(args.config)
    check_unchanged(download(args.corpus, args.mirror))
    args.train = [split_of(args.corpus, "train")]
    args.dev = args.dev or [split_of(args.corpus, "dev")]
