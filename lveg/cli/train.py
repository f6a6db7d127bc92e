"""Train a parser or a tagger.

Bracketed trees train a parser, and tagged text a tagger, unless --config names another recipe.

examples:
  lveg train train.ptb --dev dev.ptb --out runs/news
  lveg train en-ud-train.conllu --out runs/tags --set train.epochs=3
  lveg train train.ptb --dev dev.ptb --out runs/news --resume
  lveg train letters.ptb --from runs/news --out runs/letters
  lveg train train.ptb --unlabelled text.txt --teacher runs/best --out runs/taught
"""

from argparse import ArgumentParser, Namespace

from lveg.cli.flags import add_corpus_flags, add_worker_flags, corpus_settings


def add_arguments(parser: ArgumentParser) -> None:
    add_corpus_flags(parser)
    parser.add_argument("--from", dest="start_from", metavar="MODEL", help="adapt this model, which stays as it is")
    parser.add_argument(
        "--unlabelled",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="learn from this text too, a line of tokens a sentence",
    )
    parser.add_argument("--teacher", metavar="MODEL", help="labels that text (default: one that is trained first)")
    add_worker_flags(parser)


def run(args: Namespace) -> None:
    settings = corpus_settings(args)
    from lveg.training.run import train

    train(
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
    )
