"""Bayesian search over any settings, by Optuna's tree-structured Parzen estimator."""

from collections.abc import Sequence
from itertools import count
from typing import Any

from lveg.config import parse_assignments
from lveg.errors import InputError
from lveg.settings import Settings
from lveg.tuning.trials import Changes, Scorer

_ADAM = ["train.learning_rate=0.005:0.1:log", "train.margin=0:2", "model.spread=0.1:1"]
_EM = ["train.smoothing=0.001:0.2:log", "train.lexical_smoothing=0.1:20:log"]
_SVD = ["model.subtypes=4:32", "spectral.smoothing=0.5:30:log", "train.lexical_smoothing=0.1:20:log"]
_MARKOV = ["markov.vertical=0:3", "markov.horizontal=0:3", "markov.least_count=1:200:log"]
_USUAL = {
    "adam": _ADAM,
    "adam-split": _ADAM,
    "em": _EM,
    "split-merge": _EM,
    "spectral": _SVD,
    "cluster": _SVD,
    "count": _MARKOV,
}


def read_space(ranges: Sequence[str], settings: Settings) -> dict[str, Any]:
    """Read `KEY=LOW:HIGH`, `KEY=LOW:HIGH:log` and `KEY=A,B,C`. With none, vary what matters most to the method."""
    try:
        from optuna import distributions
    except ImportError:
        raise InputError("Bayesian search needs the extra 'tune': pip install optuna") from None
    space: dict[str, Any] = {}
    for item in ranges or _USUAL[settings.train.method]:
        key, _, text = item.partition("=")
        bounds, log = text.removesuffix(":log").split(":"), text.endswith(":log")
        values = [parse_assignments([f"{key}={one}"])[key] for one in (bounds if ":" in text else text.split(","))]
        if key in ("task", "data.encoding", "data.function_tags", "data.column", "data.held_out"):
            raise InputError(f"{key} cannot be searched, because the data is read once")
        if ":" not in text:
            space[key] = distributions.CategoricalDistribution(values)
        elif (
            len(values) == 2
            and type(values[0]) in (int, float)
            and values[0] <= values[1]
            and (values[0] > 0 or not log)
        ):
            kind = distributions.IntDistribution if type(values[0]) is int else distributions.FloatDistribution
            space[key] = kind(values[0], values[1], log=log)
        else:
            raise InputError(f"--range {item!r} is not KEY=LOW:HIGH, KEY=LOW:HIGH:log with LOW above 0, or KEY=A,B,C")
    return space


def bayesian_search(
    score: Scorer, space: dict[str, Any], earlier: Sequence[tuple[Changes, float]], at_once: int, seed: int
) -> None:
    """Score the recipe as it is, and then `at_once` new trials at a time, in the light of all `earlier` ones."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = optuna.samplers.TPESampler(seed=(seed + len(earlier)) % 2**32, n_startup_trials=5)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    for changes, value in earlier:
        if changes:
            study.add_trial(optuna.trial.create_trial(params=changes, distributions=space, value=value))
    first: list[Changes] = [{}]
    for _ in count():
        trials = [study.ask(space) for _ in range(at_once - len(first))]
        known = {tuple(sorted(trial.params.items())) for trial in study.trials if trial.value is not None}
        for trial, value in zip(trials, score(first + [trial.params for trial in trials])[len(first) :], strict=True):
            study.tell(trial, value)
        first = []
        if len(study.trials) > 100 + 10 * len(known):  # a small space has been used up
            return
