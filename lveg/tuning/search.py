"""`lveg tune` takes files to a search's folder, with its best recipe."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lveg.chart.inside_outside import check_devices
from lveg.errors import InputError
from lveg.formats.lines import Source, hold
from lveg.networks.hub import fetch_transformer
from lveg.networks.kept_states import forgetting_kept_states
from lveg.networks.provided import Provided, providing
from lveg.networks.settings import networks_of
from lveg.networks.vectors import fetch_vectors
from lveg.parallel.pool import Pool
from lveg.parallel.resources import usable_memory
from lveg.parallel.start import open_pool, usable_workers
from lveg.registry import FAMILIES
from lveg.settings.checks import check_for_training
from lveg.settings.keys import apply, device_of, to_keys
from lveg.settings.sections import Settings
from lveg.training.corpus import Corpus, read_corpus
from lveg.training.footprint import Footprint, encoders_of
from lveg.training.run import settings_for
from lveg.training.run_folder import check_free, claim, recipe_for
from lveg.tuning.bayes import bayesian_search, corners_of, read_space
from lveg.tuning.beam import beam_search
from lveg.tuning.record import BEST, TrialRecord
from lveg.tuning.trials import Changes, TrialRunner
from lveg.weights.subtypes import SubtypeWeights

_WORDS_WORTH_RAY = 20_000  # of training data


@dataclass(frozen=True)
class Search:
    """The record of trials stores these fields by name."""

    method: str  # "bayes" or "beam"
    ranges: list[str]
    width: int


class _OutOfTrialsError(Exception):
    """This ends a search wherever it is."""


def tune(
    train: Source,
    dev: Source,
    *,
    folder: Path,
    config: str | Path | None,
    changes: Mapping[str, Any],
    search: Search,
    trials: int,
    workers: int | None = None,
    address: str | None = None,
    resume: bool = False,
) -> Path:
    """Search until there have been `trials` in all, and return the path of the best recipe."""
    check_free(folder, resume)
    train = hold(train)
    dev = hold(dev)
    settings = settings_for(train, recipe_for(folder, config), changes)
    check_devices(settings, on_this_machine=address is None)
    if search.method == "beam":
        _check_beam(search, settings)
    space = read_space(search.ranges, settings) if search.method == "bayes" else {}
    corpus = read_corpus(train, dev, settings)
    for corner in corners_of(space):
        _check_trial(corner, settings, corpus, on_this_machine=address is None)
    pretrained = _pretrained_for([apply(settings, corner) for corner in corners_of(space)], corpus)
    with providing(pretrained):
        footprint = Footprint.of_settings(settings)
    if workers is None and address is None and corpus.record["train"]["words"] > _WORDS_WORTH_RAY:
        # A worker trains a whole trial, and keeps each encoder in float32 as well.
        fitting = usable_memory() // (footprint.in_all(workers=0, lag=0) + footprint.as_fetched)
        workers = max(min(usable_workers(device_of(settings)), trials, fitting), 1)

    with claim(folder, resume, to_keys(settings), corpus.record):
        record = TrialRecord(folder, asdict(search), settings, corpus.task.headline)
        opened = open_pool(workers, address, device_of(settings), in_transit=footprint.as_fetched)
        with opened as pool, forgetting_kept_states(), suppress(_OutOfTrialsError):
            score = partial(_score, record, pool, TrialRunner(corpus, settings, pretrained), trials)
            if search.method == "beam":
                beam_search(score, corpus.numbered(settings).grammar, settings, search.width)
            else:
                bayesian_search(score, space, record.trials, pool.size, settings.train.seed)
    return folder / BEST


def _pretrained_for(trials: Sequence[Settings], corpus: Corpus) -> Provided:
    """Load the encoders and the word vectors that any of these trials name."""
    loaded: dict[tuple[str, str], Any] = {}
    for name in {network.transformer for own in trials for network, _ in encoders_of(own)}:
        loaded["transformer", name] = fetch_transformer(name)
    for name in {network.vectors for own in trials for network in networks_of(own)} - {""}:
        loaded["vectors", name] = fetch_vectors(name, corpus.numbered(trials[0]).sentences)
    return loaded


def _check_trial(changes: Changes, settings: Settings, corpus: Corpus, on_this_machine: bool) -> None:
    """Refuse a trial that cannot be trained, so that no search dies halfway."""
    try:
        own = apply(settings, changes)
        check_for_training(own)
        check_devices(own, on_this_machine)
        if corpus.lengths.min() > own.data.max_length:
            raise InputError("every sentence is longer than data.max_length")
    except InputError as error:
        trial = ", ".join(f"{key}={value}" for key, value in changes.items())
        raise InputError(f"--range allows {trial}, which cannot be trained: {error}") from None


def _check_beam(search: Search, settings: Settings) -> None:
    is_discrete = issubclass(FAMILIES[settings.model.family], SubtypeWeights)
    if not is_discrete or settings.members or search.ranges:
        cause = "beam search takes no --range, and needs a recipe with discrete subtypes, such as parser-spectral"
        raise InputError(cause)


def _score(record: TrialRecord, pool: Pool, runner: TrialRunner, most: int, wanted: Sequence[Changes]) -> list[float]:
    """Run those of the wanted trials that are new, as far as there may be `most` in all."""
    new: list[Changes] = []
    for changes in wanted:
        if record.score_of(changes) is None and changes not in new:
            new.append(changes)
    allowed = new[: max(0, most - len(record.trials))]
    for changes, score in zip(allowed, pool.map(runner, allowed), strict=True):
        record.add(changes, score)
    if len(record.trials) >= most:
        raise _OutOfTrialsError
    return [record.score_of(changes) or 0.0 for changes in wanted]
