"""Make models of the default kinds from the demo's corpora, which need the same kernels as real ones do."""

from importlib.util import find_spec
from pathlib import Path

from lveg.models.model import Model
from lveg.parallel.pool import LocalPool
from lveg.settings.recipes import read_recipe, resolve
from lveg.training.corpus import read_corpus
from lveg.training.trainer import Trainer, initial_model

_DEMO = Path(__file__).parents[1] / "demo"
_BRIEFLY = {"train.epochs": 1, "spans.epochs": 4, "tokenizer.epochs": 1, "train.lag": 0, "train.replicas": 1}
_TRIALS = [
    ("parser", "dev.ptb", {}),
    ("tagger", "french-dev.conllu", {}),
    ("tagger", "french-dev.conllu", {"model.anchor": "window", "tokenizer.kind": "rules"}),
]


def trial_models() -> list[Model]:
    """A brief training compiles the kernels of training too. With no torch, the models stay untrained."""
    models = []
    for recipe, file, changes in _TRIALS:
        keys = read_recipe(recipe) | _BRIEFLY | changes
        settings = resolve(keys, keys["task"])
        data = read_corpus(_DEMO / file, _DEMO / file, settings).numbered(settings)
        model = initial_model(data, settings)
        trainer = Trainer.first(model, data, LocalPool()) if find_spec("torch") else None
        while trainer:
            for _ in trainer.train():
                pass
            model = trainer.best
            trainer = trainer.following()
        models.append(model)
    return models
