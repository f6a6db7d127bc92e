"""TensorBoard shows every curve of a run against the step, which counts on from one stage to the next."""

from collections import defaultdict

import numpy as np

from lveg.training.events import Events
from lveg.training.learner import Epoch
from lveg.training.trainer import Step, Trainer

_POINTS_PER_PASS = 40


class Board:
    """The curves of the main stage are in groups such as `train` and `dev`. Any other stage's are under its name."""

    def __init__(self, trainer: Trainer, events: Events) -> None:
        self._trainer = trainer
        self._events = events
        self._recent: dict[str, list[float]] = defaultdict(list)
        self._steps_per_point = max(1, trainer.steps_per_pass // _POINTS_PER_PASS)
        self._last_point = trainer.progress.steps // self._steps_per_point

    def step(self, figures: Step) -> None:
        """Plot the means of a few steps at a time."""
        progress = self._trainer.progress
        for name, value in figures.items():
            self._recent[name].append(value)
        point = progress.steps // self._steps_per_point
        if point > self._last_point:
            self._last_point = point
            means = {name: float(np.mean(values)) for name, values in self._recent.items()}
            seconds = means.pop("seconds")
            means["sentences_per_second"] = means.pop("sentences") / seconds
            means["workers_busy"] = min(means.pop("busy_seconds") / seconds, 1)  # work counts when it is taken
            group = "train" if self._trainer.learner.is_main else progress.stage
            self._events.scalars(group, means, progress.steps_before + progress.steps)
            self._recent.clear()

    def epoch(self, epoch: Epoch) -> None:
        """Plot a scored epoch. This may run beside later steps."""
        learner = self._trainer.learner
        prefix = "" if learner.is_main else f"{learner.name}/"
        scores = {name: value for name, value in epoch.metrics["dev"].items() if name != "sentences"}
        self._events.scalars(f"{prefix}dev", scores, epoch.step)
        of_epoch = {name: epoch.metrics[name] for name in ("epoch", "loss", "seconds")}
        self._events.scalars(f"{prefix}epoch", of_epoch, epoch.step)
        if epoch.is_best:
            self._events.scalars(f"{prefix}saved", {learner.headline: scores[learner.headline]}, epoch.step)
        learner.show(epoch, self._trainer.data.corpus.dev, self._events)
