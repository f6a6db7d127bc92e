"""What TensorBoard shows of a run. Every curve is plotted against the step."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
from tensorboard.plugins.projector import ProjectorConfig

from lveg.files import write_atomically
from lveg.inspection.space import Points, words_of_tags
from lveg.models.model import Model
from lveg.settings.keys import to_keys
from lveg.training.events import Events
from lveg.training.pruner_trainer import PrunerTrainer
from lveg.training.trainer import EpochResult, Trainer

_POINTS_PER_PASS = 40


class Board:
    def __init__(self, folder: Path, trainer: Trainer, events: Events) -> None:
        self.events = events
        self._folder = folder
        self._trainer = trainer
        self._recent: dict[str, list[float]] = defaultdict(list)
        stage = trainer.pruner_trainer
        events.forget_from((_before_members(stage) if stage else trainer.progress.steps) + 1)
        events.settings(to_keys(trainer.model.settings))

    def step(self, figures: dict[str, float]) -> None:
        self._plot_means("train", figures, self._trainer.progress.steps, self._trainer.steps_per_pass)

    def pruner_step(self, figures: dict[str, float], stage: PrunerTrainer) -> None:
        self._plot_means("pruner", figures, _before_members(stage), stage.steps_per_epoch)

    def epoch(self, result: EpochResult) -> None:
        """It may run beside later steps."""
        last = result.metrics
        step = result.steps
        self.events.scalars("dev", {name: value for name, value in last["dev"].items() if name != "sentences"}, step)
        self.events.scalars("epoch", {name: last[name] for name in ("epoch", "loss", "seconds")}, step)
        self.events.scalars("forest", result.forest_figures, step)
        for name, member in result.model.members.items():
            for kind, values in member.weights.histograms().items():
                self.events.histogram(f"{name}/{kind}", values, step)
        self._show_samples(result, step)
        if result.is_best:
            headline = self._trainer.dataset.headline
            self.events.scalars("saved", {headline: last["dev"][headline]}, step)
            self._project(result.model)

    def _plot_means(self, group: str, figures: dict[str, float], step: int, steps_per_pass: int) -> None:
        """Of a few steps at a time."""
        for name, value in figures.items():
            self._recent[name].append(value)
        if step % max(1, steps_per_pass // _POINTS_PER_PASS) == 0:
            means = {name: float(np.mean(values)) for name, values in self._recent.items()}
            seconds = means.pop("seconds")
            means["sentences_per_second"] = means.pop("sentences") / seconds
            means["workers_busy"] = min(means.pop("busy_seconds") / seconds, 1)  # work counts when it is taken
            self.events.scalars(group, means, step)
            self._recent.clear()

    def _show_samples(self, result: EpochResult, step: int) -> None:
        dataset = self._trainer.dataset
        for i, guess in result.samples.items():
            lines = [
                f"words: {' '.join(dataset.words(dataset.dev[i]))}",
                f"gold:  {dataset.show(dataset.dev[i])}",
                f"guess: {guess}",
            ]
            self.events.text(f"dev/sentence_{i + 1}", lines, step)

    def _project(self, model: Model) -> None:
        """Each tag has a latent space of its own, and so an embedding of its own."""
        config = ProjectorConfig()
        (self._folder / "projector").mkdir(exist_ok=True)
        for number, (tag, words) in enumerate(words_of_tags(model).items()):
            if len(words.names) >= 3 and words.positions.shape[1] >= 2:
                vectors_file = f"projector/{number}-vectors.tsv"
                words_file = f"projector/{number}-words.tsv"
                write_atomically(self._folder / vectors_file, _vectors_table(words))
                write_atomically(self._folder / words_file, _words_table(words))
                config.embeddings.add(
                    tensor_name=_for_an_address(tag), tensor_path=vectors_file, metadata_path=words_file
                )
        write_atomically(self._folder / "projector_config.pbtxt", str(config))


def _before_members(stage: PrunerTrainer) -> int:
    """The pruner's steps come before the first of the members, so they count up to 0."""
    return stage.progress.steps - stage.total_steps


def _for_an_address(name: str) -> str:
    """The projector's page puts a name into its addresses as it is."""
    return re.sub(r"[^\w$.,:-]", lambda other: f"~{ord(other[0]):x}~", name)


def _vectors_table(words: Points) -> str:
    rows = ["\t".join(f"{x:.4f}" for x in position) for position in words.positions.tolist()]
    return "\n".join(rows) + "\n"


def _words_table(words: Points) -> str:
    rows = ["word\tcount"]
    for word, count in zip(words.names, words.counts, strict=True):
        on_one_line = " ".join(word.split())
        rows.append(f"{on_one_line or '_'}\t{count:.0f}")
    return "\n".join(rows) + "\n"
