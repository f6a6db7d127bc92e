"""The training loop. It knows members, estimators and workers only by what they have in common."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from lveg.config import member_settings
from lveg.errors import RunError
from lveg.grammar.grammar import Derivation, Grammar
from lveg.models.archive import Archive
from lveg.models.member import Member
from lveg.models.model import Model
from lveg.models.store import TASKS, pack, unpack
from lveg.settings import Settings
from lveg.training.corpus import Corpus
from lveg.training.estimators import estimator_of
from lveg.training.workers.pool import Pool
from lveg.training.workers.sums import Demand
from lveg.training.workers.worker import Examples


@dataclass
class Progress:
    """The place in the data, and the record so far."""

    step: int = 0  # within the epoch
    steps: int = 0  # in all
    loss: float = 0.0  # summed over the pass so far
    seconds: float = 0.0  # of the epoch so far
    metrics: list[dict[str, Any]] = field(default_factory=list)  # one for each finished epoch

    @property
    def epoch(self) -> int:
        return len(self.metrics)


class Scored(NamedTuple):
    model: Model
    guesses: list[Any]
    best: bool


def initial_model(grammar: Grammar, derivations: Sequence[Derivation], settings: Settings) -> Model:
    sentences = [derivation.words for derivation in derivations]
    members = {
        name: Member.initial(grammar, own, sentences, np.random.default_rng([settings.train.seed, number]))
        for number, (name, own) in enumerate(member_settings(settings).items())
    }
    return TASKS[settings.task](grammar, members, settings)


class Trainer:
    def __init__(self, model: Model, derivations: Sequence[Derivation], corpus: Corpus, quiet: bool = False) -> None:
        self._quiet = quiet
        self.model, self.derivations, self.corpus, self.progress = model, derivations, corpus, Progress()
        self.settings = model.settings.train
        if model.remembered is None:
            model.remembered = {}
        self.steps_per_pass = math.ceil(len(derivations) / self.settings.batch_size)
        self.estimators = {
            name: estimator_of(member.settings.train.method)(member, derivations, self.steps_per_pass)
            for name, member in model.members.items()
        }
        self.examples = Examples(derivations, any(estimator.conditional for estimator in self.estimators.values()))
        self._lengths = np.array([len(derivation.words) for derivation in derivations])

    def checkpoint(self) -> Archive:
        header, arrays = pack(self.model)
        for name, estimator in self.estimators.items():
            arrays |= {f"estimators/{name}/{key}": array for key, array in estimator.state().items()}
        return Archive(header | {"progress": asdict(self.progress)}, arrays)

    @classmethod
    def restore(cls, checkpoint: Archive, derivations: Sequence[Derivation], corpus: Corpus) -> "Trainer":
        trainer = cls(unpack(checkpoint), derivations, corpus)
        trainer.progress = Progress(**checkpoint.header["progress"])
        for name, estimator in trainer.estimators.items():
            for key, array in estimator.state().items():
                array[...] = checkpoint.arrays[f"estimators/{name}/{key}"]
        return trainer

    @property
    def finished(self) -> bool:
        return self.progress.epoch >= max(estimator.settings.train.epochs for estimator in self.estimators.values())

    def prepare(self, pool: Pool, between: Callable[[], None] = lambda: None) -> dict[str, float]:
        """Have the forests built, and return their figures."""
        chunks = list(self.model.batches(range(len(self._lengths)), self._lengths.__getitem__))
        sums = np.zeros(3)
        with self._bar(len(self._lengths), "forests") as bar:
            for figures in pool.prepare(self.model, self.examples, chunks):
                sums += figures.sum(0)
                bar.update(len(figures))
                between()
        return {"edges_per_sentence": sums[0] / len(self._lengths), "gold_kept": sums[2] / max(sums[1], 1)}

    def steps(self, pool: Pool) -> Iterator[dict[str, float]]:
        """Take the rest of this epoch's steps, and yield each one's figures. A checkpoint may be taken between them."""
        progress, size = self.progress, self.settings.batch_size
        passes = self._passes()
        total = max(passes.values())
        with self._bar(total * len(self._lengths), f"epoch {progress.epoch + 1}", progress.step * size) as bar:
            for number in range(progress.step // self.steps_per_pass, total):
                active = [name for name, count in passes.items() if number < count]
                for batch in self._batches(number)[progress.step % self.steps_per_pass :]:
                    began = time.perf_counter()
                    figures = self._step(pool, active, number, batch)
                    took = time.perf_counter() - began
                    progress.step, progress.steps, progress.seconds = (
                        progress.step + 1,
                        progress.steps + 1,
                        progress.seconds + took,
                    )
                    bar.update(len(batch))
                    yield figures | {
                        "sentences_per_second": len(batch) / took,
                        "seconds_waiting_on_workers": pool.waited,
                    }

    @property
    def epoch_is_over(self) -> bool:
        return self.progress.step == max(self._passes().values()) * self.steps_per_pass

    def score(self, pool: Pool) -> Scored:
        """End the epoch: score its result on dev and add that to the record."""
        progress, corpus = self.progress, self.corpus
        members = {name: estimator.result() for name, estimator in self.estimators.items()}
        if not all(np.isfinite(table.used).all() for member in members.values() for table in member.tables.values()):
            raise self._diverged("a weight")
        model = self.model.with_members(members)
        batches = ((batch,) for batch in model.batches(map(corpus.words, corpus.dev)))
        guesses = [guess for batch in pool.map(model, "predict", batches) for guess in batch]
        dev = corpus.score(guesses)
        best = all(dev[corpus.headline] > earlier["dev"][corpus.headline] for earlier in progress.metrics)
        model.record = {"data": corpus.record, "epoch": progress.epoch + 1, "dev": dev}
        loss = progress.loss / len(self._lengths)
        progress.metrics.append({"epoch": progress.epoch + 1, "loss": loss, "dev": dev, "seconds": progress.seconds})
        progress.step, progress.seconds = 0, 0.0
        return Scored(model, guesses, best)

    def _bar(self, total: int, description: str, initial: int = 0) -> tqdm:
        """In a log file, a bar is redrawn only now and then."""
        pace: dict[str, Any] = {} if sys.stderr.isatty() else {"mininterval": 30, "maxinterval": 60, "delay": 30}
        return tqdm(
            total=total, desc=description, initial=initial, unit=" sentences", leave=False, disable=self._quiet, **pace
        )

    def _passes(self) -> dict[str, int]:
        epoch = self.progress.epoch
        return {
            name: own.settings.train.passes
            for name, own in self.estimators.items()
            if epoch < own.settings.train.epochs
        }

    def _random(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, self.progress.epoch, *keys])

    def _batches(self, number: int) -> list[list[int]]:
        """Shuffle the sentences. With a `sort_window`, those of a batch have like lengths, which saves padding."""
        random, size = self._random(number, 0), self.settings.batch_size
        order, window = random.permutation(len(self._lengths)), size * self.settings.sort_window
        order = order[np.lexsort((self._lengths[order], np.arange(len(order)) // window))]
        return [order[size * i : size * (i + 1)].tolist() for i in random.permutation(self.steps_per_pass)]

    def _step(self, pool: Pool, active: list[str], number: int, batch: list[int]) -> dict[str, float]:
        place, demands = self.progress.step % self.steps_per_pass, {}
        for name in active:
            estimator, random = self.estimators[name], self._random(number, 1 + list(self.estimators).index(name))
            demands[name] = Demand(estimator.conditional, estimator.iterative, int(random.integers(2**62)))
            if place == 0:
                estimator.begin_pass(self.progress.epoch, number, random)
                self.progress.loss = 0.0
        self._follow_members(pool)
        figures, loss, components = dict[str, float](), 0.0, np.zeros(2)
        for name, sums in pool.sums(demands, batch).items():
            if not math.isfinite(sums.loss + sum(float(rows.values.sum()) for rows in sums.gradient.values())):
                raise self._diverged("the loss or its gradient")
            estimator = self.estimators[name]
            for part, rows in estimator.step(sums.gradient).items():
                pool.changed(name, part, rows)
            if place == self.steps_per_pass - 1:
                estimator.end_pass()
            loss, components = loss + sums.loss / len(active), components + sums.components
            figures |= {
                key + f"/{name}" * (len(self.estimators) > 1): value for key, value in estimator.figures.items()
            }
        self._follow_members(pool)
        self.progress.loss += loss
        return figures | {"loss": loss / len(batch), "components_pruned": components[1] / max(components[0], 1)}

    def _follow_members(self, pool: Pool) -> None:
        members = {name: estimator.member for name, estimator in self.estimators.items()}
        if members != self.model.members:
            self.model.members = members
            pool.replaced(self.model)

    def _diverged(self, what: str) -> RunError:
        return RunError(
            f"{what} is not finite in epoch {self.progress.epoch + 1}, so training stopped and saved nothing of it;"
            " try a smaller train.learning_rate"
        )
