"""List or download public corpora.

`get` prints the folder that holds the corpus's train, dev and test files.

examples:
  lveg data list
  gum=$(lveg data get gum)
  lveg train "$gum/train.ptb" --dev "$gum/dev.ptb" --out runs/gum
"""

import logging
from argparse import ArgumentParser, Namespace

from lveg.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("action", choices=["list", "get"])
    parser.add_argument("name", nargs="?", metavar="NAME", help="the corpus to get")
    parser.add_argument("--mirror", metavar="URL", help="a server with the same paths as GitHub's raw files")


def run(args: Namespace) -> None:
    from lveg.download import CORPORA, ORIGIN, download, folder_of

    if args.action == "list":
        for name, corpus in CORPORA.items():
            place = f"in {folder_of(name)}" if folder_of(name).is_dir() else "not downloaded"
            print(f"{name:<9}{corpus.credit}")
            print(f"{'':<9}{corpus.licence}; {place}")
        return
    if args.name not in CORPORA:
        raise InputError(f"name one of the corpora: {', '.join(CORPORA)}")
    corpus = CORPORA[args.name]
    logging.getLogger("lveg").info("%s. Licence: %s", corpus.credit, corpus.licence)
    print(download(args.name, args.mirror or ORIGIN))
