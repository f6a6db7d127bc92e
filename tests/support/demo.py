"""Runs on the demo treebank, each made once for the whole test session."""

import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import lveg
from lveg.models.model_file import read_model

DEMO = Path(lveg.__file__).parent / "demo"
TRAIN, DEV = DEMO / "train.ptb", DEMO / "dev.ptb"
FRENCH_TRAIN, FRENCH_DEV = DEMO / "french-train.conllu", DEMO / "french-dev.conllu"
LVEG = [sys.executable, "-m", "lveg"]
QUICK = {"train.epochs": 3, "spans.epochs": 8, "spans.width": 32, "spans.batch_words": 200}
_SCRATCH = tempfile.TemporaryDirectory()


def demo_run(recipe="parser"):
    folder = Path(_SCRATCH.name, recipe)
    if not folder.exists():
        lveg.train(TRAIN, DEV, out=folder, config=recipe, settings=QUICK, workers=1)
    return folder


def french_run():
    """A tagger with a learned tokenizer and an expander."""
    folder = Path(_SCRATCH.name, "french")
    if not folder.exists():
        lveg.train(FRENCH_TRAIN, FRENCH_DEV, out=folder, settings=QUICK, workers=1)
    return folder


@cache
def french_model():
    return lveg.load(french_run())


@cache
def demo_model(recipe="parser"):
    return lveg.load(demo_run(recipe))


@cache
def demo_internals(recipe="parser"):
    return read_model(demo_run(recipe))


def command(*arguments, stdin="", **options):
    return subprocess.run(
        [*LVEG, *map(str, arguments)], input=stdin, capture_output=True, encoding="utf-8", timeout=240, **options
    )
