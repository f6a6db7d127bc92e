"""Define the flags that several verbs share."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from functools import partial
from typing import Any

from lveg.limits import MAX_KBEST, MAX_WORKERS
from lveg.registry import FORMATS
from lveg.settings.keys import parse_assignments


def positive(text: str, most: int = 10**18) -> int:
    if not text.isdecimal() or len(text) > 100 or not 1 <= int(text) <= most:
        raise ArgumentTypeError(f"must be a whole number of at least 1 and at most {most:,}, not {text[:40]!r}")
    return int(text)


list_length = partial(positive, most=MAX_KBEST)


def add_format_flag(parser: ArgumentParser, of: str) -> None:
    names = [name for name, own in FORMATS.items() if own.recognition_order is not None]
    parser.add_argument("--input", choices=names, help=f"the format of {of} (default: told from each file)")


def add_model_argument(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a run folder, or the model file in it")


def add_set_flag(parser: ArgumentParser) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change one setting")


def add_common_flags(parser: ArgumentParser) -> None:
    add_set_flag(parser)
    parser.add_argument("--encoding", help="the input's encoding, if it is not UTF-8 or marked UTF-16")


def add_worker_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--workers",
        type=partial(positive, most=MAX_WORKERS),
        metavar="N",
        help="processes to work in; 1 is this one (default: by the job's size)",
    )
    parser.add_argument("--address", help="join this Ray cluster, as HOST:PORT or auto")


def add_mirror_flag(parser: ArgumentParser) -> None:
    parser.add_argument("--mirror", metavar="URL", help="a server with the same paths as GitHub's raw files")


def add_corpus_flags(parser: ArgumentParser, *, files_required: bool) -> None:
    parser.add_argument(
        "train", nargs="+" if files_required else "*", metavar="TRAIN", help="training files or folders"
    )
    parser.add_argument("--dev", action="append", required=files_required, help="the data that chooses the best model")
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder to write")
    parser.add_argument("--config", metavar="NAME|FILE", help="a recipe, such as parser-paper, or a TOML file")
    parser.add_argument("--seed", type=int, metavar="N", help="the same as --set train.seed=N")
    parser.add_argument("--resume", action="store_true", help="continue the run in DIR")
    add_format_flag(parser, "the corpus, as data.format names it")
    add_common_flags(parser)


def corpus_settings(args: Namespace) -> dict[str, Any]:
    settings = parse_assignments(args.set)
    if args.seed is not None:
        settings["train.seed"] = args.seed
    if args.encoding is not None:
        settings["data.encoding"] = args.encoding
    if args.input is not None:
        settings["data.format"] = args.input
    return settings


def add_model_flags(parser: ArgumentParser) -> None:
    add_model_argument(parser)
    parser.add_argument("file", nargs="?", default="-", metavar="FILE", help="the input (default: standard input)")
    parser.add_argument(
        "--input",
        choices=list(FORMATS),
        default="tokens",
        help="the input's format (default: a line of tokens a sentence)",
    )
    parser.add_argument("--output", default="-", metavar="FILE", help="write to this new file, and show progress")
    parser.add_argument("--resume", action="store_true", help="go on with --output after a stop")
    add_common_flags(parser)
    add_worker_flags(parser)
