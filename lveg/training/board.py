"""What TensorBoard shows of a run. Every curve is plotted against the step."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from tensorboard.plugins.projector import ProjectorConfig

from lveg.config import to_keys
from lveg.files import write_atomically
from lveg.inspection.space import words_of_tags
from lveg.models.model import Model
from lveg.training.events import Events
from lveg.training.trainer import Scored, Trainer

_POINTS_PER_PASS = 40
_SAMPLES = 4


class Board:
    def __init__(self, folder: Path, trainer: Trainer, events: Events) -> None:
        self._folder, self._trainer, self.events = folder, trainer, events
        self._recent: dict[str, list[float]] = defaultdict(list)
        events.forget_from(trainer.progress.steps + 1)
        events.settings(to_keys(trainer.model.settings), folder.resolve().name)

    def step(self, figures: dict[str, float]) -> None:
        """Plot the means of a few steps at a time."""
        step = self._trainer.progress.steps
        for name, value in figures.items():
            self._recent[name].append(value)
        if step % max(1, self._trainer.steps_per_pass // _POINTS_PER_PASS) == 0:
            self.events.scalars("train", {name: float(np.mean(values)) for name, values in self._recent.items()}, step)
            self._recent.clear()

    def epoch(self, scored: Scored, forests: dict[str, float]) -> None:
        progress, corpus, events = self._trainer.progress, self._trainer.corpus, self.events
        last, step = progress.metrics[-1], progress.steps
        events.scalars("dev", {name: value for name, value in last["dev"].items() if name != "sentences"}, step)
        events.scalars("epoch", {name: last[name] for name in ("epoch", "loss", "seconds")}, step)
        events.scalars("forest", forests, step)
        for name, member in scored.model.members.items():
            for kind, values in member.weights.describe().items():
                events.histogram(f"{name}/{kind}", values, step)
        for i in range(0, len(corpus.dev), -(-len(corpus.dev) // _SAMPLES)):
            gold, guess = corpus.dev[i], scored.guesses[i]
            lines = [
                f"words: {' '.join(corpus.words(gold))}",
                f"gold:  {corpus.show(gold)}",
                f"guess: {corpus.show(guess)}",
            ]
            events.text(f"dev/sentence_{i + 1}", lines, step)
        if scored.best:
            self._project(scored.model)

    def _project(self, model: Model) -> None:
        """Each tag has a latent space of its own, and so an embedding of its own."""
        config = ProjectorConfig()
        (self._folder / "projector").mkdir(exist_ok=True)
        for number, (tag, words) in enumerate(words_of_tags(model).items()):
            if len(words.names) >= 3 and words.positions.shape[1] >= 2:
                vectors, labels = f"projector/{number}-vectors.tsv", f"projector/{number}-words.tsv"
                rows = ["\t".join(f"{x:.4f}" for x in position) for position in words.positions.tolist()]
                write_atomically(self._folder / vectors, "\n".join(rows) + "\n")
                rows = [
                    f"{' '.join(word.split()) or '_'}\t{count:.0f}"
                    for word, count in zip(words.names, words.counts, strict=True)
                ]
                write_atomically(self._folder / labels, "\n".join(["word\tcount", *rows]) + "\n")
                config.embeddings.add(tensor_name=tag, tensor_path=vectors, metadata_path=labels)
        write_atomically(self._folder / "projector_config.pbtxt", str(config))
