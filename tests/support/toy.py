"""A treebank small enough to enumerate, and models of every kind trained on it."""

from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from lveg.corpus.tagged import Tagged
from lveg.corpus.tree import Tree
from lveg.errors import InputError
from lveg.forest.builder import Widening
from lveg.forest.query import Query
from lveg.models.model_file import from_archive, to_archive
from lveg.models.store import facade_of
from lveg.parallel.pool import LocalPool
from lveg.registry import ANCHORS, DECODERS, ESTIMATORS, FAMILIES, PRUNERS
from lveg.settings.keys import apply, member_settings, to_keys
from lveg.settings.recipes import read_recipe, recipes, resolve
from lveg.stages.members.loss import Examples
from lveg.training.corpus import Corpus
from lveg.training.learner import Epoch
from lveg.training.tasks import task_of
from lveg.training.trainer import Trainer, initial_model
from lveg.weights.forms import Compositions

TEXT = """\
(ROOT (S (NP (N time)) (VP (V flies))))
(ROOT (S (NP (N time)) (VP (V flies) (PP (P like) (NP (N arrows))))))
(ROOT (S (NP (N fruit) (N flies)) (VP (V like) (NP (N fruit)))))
(ROOT (S (VP (V time) (NP (N flies)) (PP (P like) (NP (N arrows))))))
(ROOT (S (NP (NP (N flies)) (PP (P like) (NP (N bees)))) (VP (V sting))))
(ROOT (NP (N fruit) (N flies)))
(ROOT (NP (N time)))
(ROOT (NP (N bees)) (S (VP (V sting) (NP (N flies)))))
(ROOT (S (NP (N bees)) (VP (V like) (NP (N time) (N fruit) (N flies)))))
(ROOT (S (VP (V sting))))
"""
TREES = [Tree.from_string(line) for line in TEXT.splitlines()]
WORDS = ["time", "flies", "like", "fruit"]
ENCODER = Path(__file__).parents[1] / "stored/format-1/demo/encoder"  # a tiny one, with random weights
BYTE_ENCODER = ENCODER.parents[2] / "format-2/a467ac0/bpe-encoder"  # likewise, with three layers

_UNPRUNED = {f"forest.{key}": 0.0 for key in ("p_min", "edge_min", "train_p_min", "train_edge_min", "tag_min")}
_EXACT = _UNPRUNED | {"spans.bits": 16, "chart.negligible": 0.0, "chart.component_pruning": "none"}
_SHORT = {"train.epochs": 2, "train.batch_size": 16}
_SMALL_NETWORK = {"network.width": 6, "network.embedding": 4, "network.hidden": 5}
_SMALL_FEATURES = {"surface.bits": 10, "surface.word_count": 2}
_NETWORK_MEMBER = {f"members.network.{key}": value for key, value in _SMALL_NETWORK.items()}
SMALL_SPAN_MODEL = {
    "spans.embedding": 8,
    "spans.width": 24,
    "spans.boundary": 8,
    "spans.hidden": 24,
    "spans.epochs": 4,
    "spans.learning_rate": 0.01,
}
_ONE_FIXED_LAYER = {
    "model.components": 2,
    "network.transformer": str(BYTE_ENCODER),
    "network.encoder_layers": 2,
    "network.fixed_layers": 1,
} | _NETWORK_MEMBER
# Sizes that keep a case quick, or that fill a vector register unevenly. A case need have none.
_SIZES = {
    "parser": {"model.components": 3},
    "parser-grammar": {"model.components": 3},
    "parser-paper": {"model.covariance": "diagonal", "model.dimension": 2, "model.components": 9},
    "parser-compact": {"model.mean_components": 3.0},
    "parser-lvg-g": {"model.subtypes": 3, "train.passes": 2},
    "parser-lvg-d": {"model.subtypes": 9, "model.subtypes_by_symbol": "NP=2 V=1"},
    "parser-surface": _SMALL_FEATURES,
    "parser-lexicalized": _SMALL_FEATURES | {"lexicalized.heads": 100},
    "parser-factored": _SMALL_FEATURES | {"lexicalized.heads": 100, "members.latent.model.subtypes": 2},
    "parser-cvg": {"markov.least_count": 2, "cvg.dimension": 16, "cvg.beam": 2},
    "parser-shared": {"model.components": 3},
    "sentiment": _SMALL_FEATURES | {"model.components": 2, "train.margin": 3.0},
    "parser-context": _NETWORK_MEMBER,
    "parser-markov": {"markov.least_count": 2},
    "parser-split-merge": {"train.passes": 3},
    "parser-spectral": {"model.subtypes": 2},
    "parser-cluster": {"model.subtypes": 2},
    "tagger-paper": {"model.covariance": "diagonal", "model.dimension": 2},
    "tagger-lvg-g": {"model.subtypes": 3, "train.passes": 2},
    "tagger-lvg-d": {"model.subtypes": 2},
    "tagger-context": _NETWORK_MEMBER,
    "parser-pretrained": _NETWORK_MEMBER | {"model.components": 2, "network.transformer": str(ENCODER)},
    "parser-large": _ONE_FIXED_LAYER,
    "tagger-pretrained": _NETWORK_MEMBER
    | {"network.transformer": str(ENCODER), "members.network.network.transformer_rate": 0.05}
    | {"members.network.network.lexicon_weight": 0.5},  # so small a network needs some of the lexicon's help
}
# With a tiny encoder and tiny sizes, each of these would be another case over again.
_ALIKE = {"parser-multilingual", "parser-taught", "tagger-large"}
_PARTS = {
    "model.family": FAMILIES,
    "model.anchor": ANCHORS,
    "train.method": ESTIMATORS,
    "forest.pruner": PRUNERS,
    "decode.decoder": DECODERS,
}


def _find_cases():
    """Every recipe, taggers as they are with many tags, and a case for each registered part that no recipe uses."""
    for_all = _EXACT | _SHORT | SMALL_SPAN_MODEL
    cases = {name: read_recipe(name) | for_all | _SIZES.get(name, {}) for name in sorted(recipes().keys() - _ALIKE)}
    for name in ("tagger", "tagger-lvg-g"):
        cases[f"{name}, sparse"] = cases[name] | {"lexicon.dense_tags": 1}
    cases["tagger, window"] = cases["tagger"] | {"model.anchor": "window", "window.floor": 0.99}
    used = set()
    for keys in cases.values():
        for own in member_settings(resolve(keys, keys["task"])).values():
            used |= to_keys(own).items()
    for key, registry in _PARTS.items():
        for name in registry:
            if (key, name) not in used:
                case = f"{key}={name}"
                cases[case] = _case_with(key, name, cases["parser-grammar"] | _SIZES.get(case, {}))
    return cases


def _case_with(key, name, base):
    """The first family and method that the part's checks accept."""
    for family, method in product(["gaussian", *FAMILIES], ESTIMATORS):
        keys = base | {"model.family": family, "train.method": method, "model.subtypes": 2} | {key: name}
        try:
            resolve(keys, "parse")
        except InputError:
            continue
        return keys
    raise AssertionError(f"no family and method go with {key}={name}: give it a recipe")


# The shared contract runs over these.
CASES = _find_cases()
PARSERS = [case for case, keys in CASES.items() if keys["task"] == "parse"]
# With more steps in a pass than are in flight, and cases for each way in which parameters change.
LAGGED = {"train.lag": 3, "train.batch_size": 5, "spans.batch_words": 20, "spans.epochs": 3}
# With more than two rounds of local steps in a pass.
REPLICATED = {"train.replicas": 3, "train.batch_size": 1, "spans.batch_words": 4, "spans.epochs": 2}
LAGGED_CASES = ["parser", "parser-compact", "parser-lvg-g", "tagger-context"]


def settings_of(case, changes=None):
    return resolve(CASES[case] | (changes or {}), CASES[case]["task"])


def items_of(settings, trees):
    return list(trees) if settings.task == "parse" else [Tagged(tree.words(), tree.tags()) for tree in trees]


def data_of(settings, trees=None, earlier=None):
    items = items_of(settings, TREES * 4 if trees is None else trees)
    return Corpus(task_of(settings), items, items[:10]).numbered(settings, earlier)


def trainer_of(settings, trees=None, pool=None):
    """The trainer of the first stage that learns."""
    data = data_of(settings, trees)
    return Trainer.first(initial_model(data, settings), data, pool or LocalPool())


def at_the_members(trainer):
    """Train any earlier stage, and return the members' trainer."""
    while trainer.progress.stage != "members":
        list(trainer.train())
        trainer = trainer.following()
    return trainer


def finish(trainer):
    """Train to the end of the members, and return the last epoch's model, which is not calibrated."""
    *_, last = (report for report in at_the_members(trainer).train() if isinstance(report, Epoch))
    return last.model


def untrained(settings, trees=None):
    return initial_model(data_of(settings, trees), settings).through("members")


def with_settings(model, changes):
    return from_archive(to_archive(model), apply(model.settings, changes))


@cache
def trained_with_lag(case):
    return finish(trainer_of(settings_of(case, LAGGED)))


@cache
def trained(case):
    return finish(trainer_of(settings_of(case)))


@cache
def public(case):
    """The same model as a `Parser` or a `Tagger`."""
    return facade_of(trained(case))


def forests_of(model, sentences):
    """Every tree of each sentence."""
    return model.forest_builder.forests([Query(words) for words in sentences], Widening(scale=0.0)).forests


def batch_of(case):
    """The model, and a few of its training sentences."""
    model, derivations = trained(case), list(data_of(settings_of(case)).derivations)[:5]
    forests = model.forest_builder.training_forests(derivations).forests
    return model, Examples([tree.words for tree in derivations], forests, np.arange(5))


def precise(form):
    """In float64, and with any beam wide enough for every tree."""
    form = form._replace(values=form.values.astype(np.float64))
    return form._replace(beam=10_000) if isinstance(form, Compositions) else form


def tables_of(model):
    """All that a model, a `Parser` or a `Tagger` has learned, by name. An encoder is among its owner's tables."""
    model = getattr(model, "_model", model)
    tables = {f"{stage.name}/{name}": table.used for stage in model.stages for name, table in stage.tables.items()}
    for stage in model.writing("labels"):
        tables[stage.name] = np.array(stage.calibration)
    return tables


def assert_same_training(model, expected, start=None, tolerance=0.01):
    """In every table, the two differ by a small fraction of how far training moved it from the `start`, or from 0."""
    found, expected, start = tables_of(model), tables_of(expected), tables_of(start) if start else {}
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        moved = values - start[name] if name in start and start[name].shape == values.shape else values
        assert np.abs(moved).mean() > 0, name
        assert np.abs(found[name] - values).mean() <= tolerance * np.abs(moved).mean(), name


def values_of(model):
    """The same in one array."""
    return np.concatenate(list(tables_of(model).values()))
