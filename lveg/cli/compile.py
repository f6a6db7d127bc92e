"""Compile the kernels ahead of time, as when building a container.

With a MODEL, this compiles all that the model can need. With none, it compiles what the default parser and the default
tagger need, and what training them does if torch is installed. The kernels go into $LVEG_CACHE, if you set that.

example:
  LVEG_CACHE=/opt/lveg lveg compile runs/news
"""

import logging
from argparse import ArgumentParser, Namespace

from lveg.errors import RunError

_log = logging.getLogger("lveg")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", nargs="?", metavar="MODEL", help="a run folder, a model file or hf://OWNER/NAME")


def run(args: Namespace) -> None:
    from lveg.files import cache_folder
    from lveg.models.model_file import read_model
    from lveg.models.warming import warm_up
    from lveg.native.kernel_cache import places

    folder = places().writable
    if not folder or folder.parent != cache_folder():
        raise RunError(f"cannot write to {cache_folder()}: name another folder in LVEG_CACHE")
    if args.model:
        models = [read_model(args.model)]
    else:
        from lveg.training.trial_models import trial_models

        logging.disable(logging.INFO)  # what the trials read and score is of no interest
        try:
            models = trial_models()
        finally:
            logging.disable(logging.NOTSET)
    for model in models:
        warm_up(model)
    _log.info("the kernels are in %s", folder)
