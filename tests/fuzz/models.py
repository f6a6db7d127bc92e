"""Change stored models and checkpoints at random, mend their checksums, and use them.

The outcome must be a result or an `InputError`. A checkpoint may also make its run diverge.

    python -m tests.fuzz.models FIRST_SEED COUNT
"""

import faulthandler
import logging
import random
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import lveg
from lveg.errors import RunError
from lveg.inspection.card import card
from lveg.models import archive
from lveg.models.model_file import read_model
from tests.released.runs import inputs_of

RUNS = sorted(path.parent for path in (Path(__file__).parents[1] / "stored").glob("*/*/*/config.toml"))
_WORDS = "The dog saw Zanzibar 's 12 birds with a boat .".split()
_NUMBERS = [-(2**31), -2, -1, 0, 1, 2, 3, 7, 100, 2**31 - 1]
_FLOATS = [np.nan, np.inf, -3e38, 3e38, -50.0, 50.0, 1e-38, 0.5]
_VALUES = [*_NUMBERS, None, True, "", "x", [], {}, [[]], 0.5, float("nan"), 10**30]


def change(stored, chance):
    if chance.random() < 0.65:
        _change_array(stored.arrays, chance.choice(sorted(stored.arrays)), chance)
    else:
        _change_value(stored.header, chance)


def _change_array(arrays, name, chance):
    array = arrays[name].copy()
    flat = array.reshape(-1)
    kind = chance.randrange(12)
    if kind == 0 or not flat.size:
        del arrays[name]
        return
    if kind == 1:
        array = chance.choice([flat[:1], flat[:-1], flat[:0], np.tile(flat, 2), array[None], array[::-1]])
    elif kind == 2:
        array = array.astype(chance.choice([np.int64, np.float64, np.uint8, np.float16, bool]))
    else:
        place = chance.randrange(flat.size)
        near = [chance.choice(flat.tolist()), flat[place].item() + chance.choice([-1, 1]), place]
        value = chance.choice(near * 3 + _NUMBERS + (_FLOATS * 2 if array.dtype.kind == "f" else []))
        flat[place : chance.choice([place + 1, place + 1, flat.size])] = np.array(value).astype(array.dtype)
    arrays[name] = array


def _change_value(holder, chance):
    key = chance.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
    value = holder[key]
    if isinstance(value, dict | list) and value and chance.random() < 0.9:
        _change_value(value, chance)
    elif chance.random() < 0.2:
        del holder[key]
    else:
        others = list(holder.values()) if isinstance(holder, dict) else holder
        near = [value + 1, value - 1] if type(value) is int else [chance.choice(others)]
        holder[key] = chance.choice(near * 10 + _VALUES)


def use_changed(seed, folder):
    """Return whether there was a result."""
    chance = random.Random(seed)
    run = chance.choice(RUNS)
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(run, folder)
    if (folder / "finished.safetensors").exists():  # it has the stages that come after the members too
        (folder / "finished.safetensors").replace(folder / "model.safetensors")
    kind = "checkpoint" if chance.random() < 0.15 or not (folder / "model.safetensors").exists() else "model"
    path = folder / f"{kind}.safetensors"
    stored = archive.read(path, kind)
    change(stored, chance)
    path.write_bytes(archive.encode(stored, kind))
    try:
        if kind == "model":
            _answer(path)
        else:
            lveg.train(**inputs_of(run), out=folder, resume=True, workers=1)
    except lveg.InputError:
        return False
    except RunError:
        assert kind == "checkpoint"
    return True


def _answer(path):
    model = lveg.load(path)
    card(read_model(path), 0, 3)
    assert model.tokenize("L'ami du port. Il part.")
    if isinstance(model, lveg.Tagger):
        assert len(model.tag_with_confidence(_WORDS)) == len(_WORDS)
    else:
        assert model.parse(_WORDS).words() == model.kbest(_WORDS, 3)[-1].tree.words() == _WORDS
        assert model.parse("we tried to feed a cat that we saw .".split(), full=True).words()


def main(first, count):
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    faulthandler.enable()
    results = 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            print("seed", seed, file=sys.stderr, flush=True)
            faulthandler.dump_traceback_later(200, exit=True)  # it may have kernels to compile
            results += use_changed(seed, Path(folder, "run"))
    print(results)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
