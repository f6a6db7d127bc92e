"""A treebank small enough to enumerate, and models of every family trained on it."""

from functools import cache

import numpy as np

from lveg.config import read_recipe, resolve
from lveg.corpus.tagged import Tagged
from lveg.corpus.tree import Tree
from lveg.training.corpus import Corpus
from lveg.training.trainer import Trainer, initial_model
from lveg.training.workers.pool import LocalPool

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
UNPRUNED = {f"forest.{key}": 0.0 for key in ("p_min", "edge_min", "train_p_min", "train_edge_min")} | {
    "chart.negligible": 0.0,
    "chart.component_pruning": "none",
}
_SMALL_NETWORK = {"width": 6, "embedding": 4, "hidden": 5}
_NETWORK = {f"members.network.network.{key}": value for key, value in _SMALL_NETWORK.items()}

# The shared contract runs over these. A new model family adds a line.
FAMILIES = {
    "parser": {"model.components": 3},
    "parser-paper": {"model.covariance": "diagonal", "model.dimension": 2, "model.components": 9},
    "parser-compact": {"model.mean_components": 3.0},
    "parser-lvg-g": {"model.subtypes": 3, "train.passes": 2},
    "parser-lvg-d": {"model.subtypes": 9, "model.subtypes_by_symbol": "NP=2 V=1"},
    "parser-surface": {"surface.bits": 10, "surface.word_count": 2},
    "parser-context": _NETWORK,
    "parser-product": {},
    "parser-markov": {"markov.least_count": 2},
    "parser-split-merge": {"train.passes": 3},
    "parser-spectral": {"model.subtypes": 2},
    "parser-cluster": {"model.subtypes": 2},
    "tagger": {},
    "tagger-paper": {"model.covariance": "diagonal", "model.dimension": 2},
    "tagger-lvg-g": {"model.subtypes": 3, "train.passes": 2},
    "tagger-lvg-d": {"model.subtypes": 2},
    "tagger-context": _NETWORK,
}


def settings_of(recipe, changes=None):
    own = read_recipe(recipe) | UNPRUNED | {"train.epochs": 2, "train.batch_size": 16} | FAMILIES.get(recipe, {})
    return resolve(own | (changes or {}), own["task"])


def corpus_of(task, trees=None):
    trees = TREES * 4 if trees is None else trees
    items = trees if task == "parse" else [Tagged(tree.words(), tree.tags()) for tree in trees]
    return Corpus(task, items, items[:10], {})


def trainer_of(settings, trees=None):
    corpus = corpus_of(settings.task, trees)
    grammar, derivations = corpus.derive(settings)
    return Trainer(initial_model(grammar, derivations, settings), derivations, corpus, quiet=True)


def finish(trainer, pool=None):
    """Train to the end, and return the last epoch's model."""
    pool = pool or LocalPool()
    trainer.prepare(pool)
    while not trainer.finished:
        list(trainer.steps(pool))
        model = trainer.score(pool).model
    model.remembered = None
    return model


@cache
def trained(recipe):
    return finish(trainer_of(settings_of(recipe)))


def forests_of(model, sentences):
    """Every tree of each sentence."""
    from lveg.forest.lattice import LatticeBuilder
    from lveg.forest.prune import Pruner, Thresholds

    lengths, candidates = [*map(len, sentences)], model.grammar.lexicon.candidates(sentences)
    if model.grammar.linear:
        return LatticeBuilder(model.grammar).build(lengths, candidates)
    return Pruner(model.grammar).build(lengths, candidates, Thresholds(0.0, 0.0))


def precise(form):
    return form._replace(values=form.values.astype(np.float64))


def values_of(model):
    return np.concatenate([table.used for member in model.members.values() for table in member.tables.values()])
