"""Serve a model over HTTP, with a page for looking at trees and correcting them.

examples:
  lveg serve runs/news
  curl http://127.0.0.1:8000/parse --data '{"text": "Time flies."}'
"""

from argparse import ArgumentParser, Namespace
from importlib.util import find_spec

from lveg.cli.answering import read_options
from lveg.cli.flags import add_model_argument, add_set_flag
from lveg.errors import InputError
from lveg.settings.keys import parse_assignments


def add_arguments(parser: ArgumentParser) -> None:
    add_model_argument(parser)
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: only this machine's)")
    parser.add_argument("--port", type=int, default=8000, help="the port, or 0 for any free one (default: 8000)")
    add_set_flag(parser)


def run(args: Namespace) -> None:
    if not 0 <= args.port < 2**16:
        raise InputError(f"--port must be from 0 to {2**16 - 1}")
    if not (find_spec("fastapi") and find_spec("uvicorn")):
        raise InputError('serving needs an extra: pip install "lveg[serve]"')
    from lveg.models.model_file import read_model
    from lveg.serving.server import bound_socket, serve
    from lveg.serving.service import Service

    with bound_socket(args.host, args.port) as bound:
        model = read_model(args.model, parse_assignments(args.set))
        serve(Service(model, read_options(model, model.settings.data.encoding)), bound)
