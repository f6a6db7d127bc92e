"""List or download public corpora.

`get` prints the folder that holds the corpus's train, dev and test files.

examples:
  lveg data list
  gum=$(lveg data get gum)
  lveg parse runs/gum "$gum/dev.ptb" --input trees
"""

import logging
from argparse import ArgumentParser, Namespace

from lveg.cli.flags import add_mirror_flag
from lveg.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("action", choices=["list", "get"])
    parser.add_argument("name", nargs="?", metavar="NAME", help="the corpus to get")
    add_mirror_flag(parser)


def run(args: Namespace) -> None:
    from lveg.download.cache import check_unchanged, download, folder_of
    from lveg.download.catalogue import CORPORA

    if args.action == "list":
        for name, corpus in CORPORA.items():
            place = f"in {folder_of(name)}" if folder_of(name).is_dir() else "not downloaded"
            print(f"{name:<9}{corpus.credit}")
            print(f"{'':<9}{corpus.licence}; {place}")
        return
    folder = download(args.name or "", args.mirror)
    try:
        check_unchanged(folder)
    except InputError as error:
        logging.getLogger("lveg").warning("%s", error)
    print(folder)
