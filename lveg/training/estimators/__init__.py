"""Ways to turn sums over sentences into parameters."""

from importlib import import_module

from lveg.training.estimators.estimator import Estimator

# By the value of `train.method`. Imported on use, because some need scipy.
_METHODS = {
    "adam": "adam.Adam",
    "adam-split": "components.SplittingAdam",
    "em": "em.ExpectationMaximization",
    "count": "markov.MarkovCounts",
    "split-merge": "split_merge.SplitMerge",
    "spectral": "spectral.Spectral",
    "cluster": "cluster.Clustering",
}


def estimator_of(method: str) -> type[Estimator]:
    module, _, name = _METHODS[method].partition(".")
    return getattr(import_module(f"{__name__}.{module}"), name)
