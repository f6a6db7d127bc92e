"""`lveg tune`: a search's folder, its record of trials, and the best recipe so far."""

import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from lveg.chart.inside_outside import check_device
from lveg.config import apply, to_keys, to_toml
from lveg.corpus.text import Source, hold
from lveg.errors import InputError
from lveg.files import write_atomically
from lveg.settings import Settings
from lveg.training.corpus import Corpus
from lveg.training.events import Events
from lveg.training.folder import CONFIG, TRIALS, check_free, claim
from lveg.training.run import settings_for
from lveg.training.workers.pool import Pool, open_pool, usable_cores
from lveg.tuning.bayes import bayesian_search, read_space
from lveg.tuning.beam import beam_search
from lveg.tuning.trials import Changes, Laboratory

BEST = "best.toml"

_log = logging.getLogger("lveg")


@dataclass(frozen=True)
class Search:
    method: str  # "bayes" or "beam"
    ranges: list[str]
    width: int


class _SpentError(Exception):
    """The search has had its trials."""


class _Record:
    """Every finished trial, written down at once, so that a stopped search loses only those under way."""

    def __init__(self, folder: Path, search: Search, settings: Settings) -> None:
        self.folder, self.settings = folder, settings
        self.lines: list[dict[str, Any]] = [{"search": asdict(search)}]
        if (folder / TRIALS).exists():
            try:
                stored = [json.loads(line) for line in (folder / TRIALS).read_bytes().splitlines()]
                before = stored[0]["search"]
            except (ValueError, LookupError, TypeError):
                raise InputError("cannot resume: this file is damaged", folder / TRIALS) from None
            if before != asdict(search):
                raise InputError(f"cannot resume with a changed search: it was {before}", folder)
            self.lines = stored

    @property
    def trials(self) -> list[tuple[Changes, float]]:
        return [(line["settings"], line["score"]) for line in self.lines[1:]]

    def find(self, changes: Changes) -> float | None:
        return next((score for own, score in self.trials if own == changes), None)

    def add(self, changes: Changes, score: float) -> float:
        """Return the best score so far."""
        self.lines.append({"trial": len(self.lines), "settings": changes, "score": score})
        best, top = max(self.trials, key=lambda trial: trial[1])
        write_atomically(self.folder / BEST, f"# Dev score: {top:.2f}\n" + to_toml(to_keys(apply(self.settings, best))))
        write_atomically(self.folder / TRIALS, "".join(json.dumps(line) + "\n" for line in self.lines))
        return top


def tune(
    train: Source,
    dev: Source,
    folder: Path,
    config: str | None,
    changes: Mapping[str, Any],
    search: Search,
    trials: int,
    workers: int | None = None,
    address: str | None = None,
    resume: bool = False,
) -> Path:
    """Search until there have been `trials` in all, and return the path of the best recipe."""
    check_free(folder, resume)
    train, dev = hold(train), hold(dev)
    settings = settings_for(
        train, folder / CONFIG if config is None and (folder / CONFIG).exists() else config, changes
    )
    if address is None:
        check_device(settings.chart)
    if search.method == "beam" and ("subtypes" not in settings.model.family or settings.members or search.ranges):
        raise InputError(
            "beam search takes no --range, and needs a recipe with discrete subtypes, such as parser-spectral"
        )
    space = read_space(search.ranges, settings) if search.method == "bayes" else {}
    corpus = Corpus.read(train, dev, settings)
    if workers is None and address is None and corpus.record["train"]["words"] > 20_000:
        workers = min(usable_cores(), trials)
    with claim(folder, resume, to_keys(settings), corpus.record):
        record, laboratory = _Record(folder, search, settings), Laboratory(corpus, settings)
        with open_pool(workers, address, settings.chart.device) as pool, suppress(_SpentError):

            def score(wanted: Sequence[Changes]) -> list[float]:
                return _score(wanted, record, pool, laboratory, trials)

            if search.method == "beam":
                beam_search(score, corpus.derive(settings)[0], settings, search.width)
            else:
                bayesian_search(score, space, record.trials, pool.size, settings.train.seed)
    return folder / BEST


def _score(wanted: Sequence[Changes], record: _Record, pool: Pool, laboratory: Laboratory, most: int) -> list[float]:
    new = [own for i, own in enumerate(wanted) if record.find(own) is None and own not in wanted[:i]]
    allowed = new[: max(0, most - len(record.trials))]
    for changes, score in zip(allowed, pool.map(laboratory, "score", [(own,) for own in allowed]), strict=True):
        best, number, name = record.add(changes, score), len(record.trials), laboratory.corpus.headline
        _log.info("trial %d: dev %s %.2f, best %.2f: %s", number, name, score, best, changes or "the recipe as it is")
        with closing(Events(record.folder / f"trial-{number}")) as events:
            events.settings(changes or {"recipe": "as it is"}, f"{record.folder.resolve().name}/trial-{number}")
            events.scalars("dev", {name: score}, number)
        with closing(Events(record.folder)) as events:
            events.scalars("search", {name: score, f"best_{name}": best}, number)
    if len(record.trials) >= most:
        raise _SpentError
    return [record.find(own) or 0.0 for own in wanted]
