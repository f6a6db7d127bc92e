"""Train and run grammar-based parsers and taggers.

example:
  lveg train train.ptb --dev dev.ptb --out runs/news
  echo "Time flies ." | lveg parse runs/news
"""

import argparse
import atexit
import errno
import gc
import io
import logging
import os
import re
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from itertools import takewhile
from typing import NoReturn

from lveg.corpus.visible import visible
from lveg.errors import InputError, RunError, first_line_of
from lveg.parallel.process import OBJECTS_BETWEEN_COLLECTIONS, ONE_THREAD
from lveg.version import VERSION

# Each verb is a module with `add_arguments` and `run`, whose docstring is its help text. Slow imports go inside `run`.
VERBS = (
    "train",
    "parse",
    "tag",
    "tokenize",
    "serve",
    "eval",
    "check",
    "draw",
    "inspect",
    "compile",
    "compare",
    "recipes",
    "data",
    "tune",
)

_FLAG = re.compile(r"--?[A-Za-z][\w-]+(=.*)?")
_INVALID_CHOICE = re.compile(r"invalid choice: '(?P<typed>.*)' \(choose from (?P<valid>.*)\)$")


class _ArgumentParser(argparse.ArgumentParser):
    given: Sequence[str] = ()  # the arguments that it is parsing

    def error(self, message: str) -> NoReturn:
        """Exit with a one-line error. An unknown flag is reported first, since it often causes the other errors."""
        from lveg.settings.fields import suggestion

        flags = ["--help", *re.findall(r"--[\w-]+", self.format_usage())]
        typed = [word.partition("=")[0] for word in takewhile("--".__ne__, self.given) if _FLAG.fullmatch(word)]
        if unknown := [flag for flag in typed if flag not in flags]:
            message = f"unrecognized arguments: {unknown[0]}{suggestion(unknown[0], flags)}"
        elif choice := _INVALID_CHOICE.search(message):
            message += suggestion(choice["typed"], re.findall(r"[\w-]+", choice["valid"]))
        self.exit(2, f"{self.prog}: {visible(message)} (see {self.prog} --help)\n")


class _Handler(logging.StreamHandler):
    def emit(self, record: logging.LogRecord) -> None:
        """Write the record above the progress bar, if the terminal shows one."""
        bars = sys.modules.get("tqdm") if sys.stderr.isatty() else None
        with bars.tqdm.external_write_mode(sys.stderr) if bars else nullcontext():
            super().emit(record)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return visible(super().format(record))


class _Terminal(io.TextIOWrapper):
    """This stream spells out control characters for a terminal. Output to a file or a pipe is left as it is."""

    def write(self, text: str) -> int:
        return super().write(visible(text))


def _arguments(argv: Sequence[str]) -> argparse.Namespace:
    verbatim = argparse.RawDescriptionHelpFormatter
    parser = _ArgumentParser(prog="lveg", description=__doc__, formatter_class=verbatim)
    parser.add_argument("--version", action="version", version=f"lveg {VERSION}")
    verbs = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in VERBS:
        module = import_module(f"lveg.cli.{name}")
        text = module.__doc__ or ""
        summary = text.partition("\n")[0]
        # With no abbreviations, a new flag can never break a script that uses an old one.
        own = verbs.add_parser(name, help=summary, description=text, formatter_class=verbatim, allow_abbrev=False)
        module.add_arguments(own)
        own.set_defaults(run=module.run)
        if argv[:1] == [name]:
            own.given = argv[1:]
            return own.parse_intermixed_args(own.given)  # so that a flag may come between MODEL and FILE
    parser.given = argv[:1]
    return parser.parse_args(argv)


def _settle_output() -> None:
    """Flush standard output, or drop what is left if that fails.

    Otherwise Python would try again as it exits, and change the exit status.
    """
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # spares the garbage collector a search of every object at exit
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    log = logging.getLogger("lveg")
    handler = _Handler()
    handler.setFormatter(_Formatter("lveg: %(message)s"))
    log.addHandler(handler)
    level = log.level
    log.setLevel(logging.INFO)
    try:
        args = _arguments(sys.argv[1:] if argv is None else list(argv))
        # Only now, since the help is lveg's own text, and argparse may colour it.
        if type(sys.stdout) is io.TextIOWrapper and sys.stdout.isatty():
            sys.stdout = _Terminal(sys.stdout.detach(), "utf-8", "backslashreplace", line_buffering=True)
        args.run(args)
        sys.stdout.flush()
    except InputError as error:
        log.error("%s", error)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader has all that it wants
        pass
    except (RunError, OSError, MemoryError) as error:
        is_unnamed = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT) and not error.filename
        log.error("%s%s", str(error) or "out of memory", ", for standard output or in TMPDIR" if is_unnamed else "")
        return 1
    except ModuleNotFoundError as error:  # as in an install that only parses and tags
        if not error.name or error.name.partition(".")[0] == "lveg":
            raise
        log.error("this needs a package that is not installed: pip install %s", error.name.partition(".")[0])
        return 1
    except RuntimeError as error:
        if not any(words in str(error) for words in ("can't allocate memory", "out of memory")):  # as torch says it
            raise
        log.error("out of memory: %s", first_line_of(error))
        return 1
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        _settle_output()
    return 0
