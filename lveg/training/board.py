"""What TensorBoard shows of a run. Every curve is plotted against the step."""

import time
from collections import defaultdict
from pathlib import Path
from typing import Self

import numpy as np
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import HistogramProto, Summary
from tensorboard.plugins.hparams import summary_v2 as hparams
from tensorboard.plugins.projector import ProjectorConfig
from tensorboard.plugins.text.summary_v2 import text_pb
from tensorboard.summary.writer.event_file_writer import EventFileWriter

from lveg.config import to_keys
from lveg.files import write_atomically
from lveg.models.latent import words_of_tags
from lveg.models.model import Model
from lveg.training.trainer import Scored, Trainer

_POINTS_PER_PASS = 40
_SAMPLES = 4


class Board:
    def __init__(self, folder: Path, trainer: Trainer) -> None:
        self._folder, self._trainer, self._writer = folder, trainer, EventFileWriter(str(folder), flush_secs=5)
        self._recent: dict[str, list[float]] = defaultdict(list)
        # This tells TensorBoard to forget what an earlier process wrote after its last checkpoint.
        restart = SessionLog(status=SessionLog.START)
        self._writer.add_event(Event(wall_time=time.time(), step=trainer.progress.steps + 1, session_log=restart))
        self._write(hparams.hparams_pb(to_keys(trainer.model.settings), trial_id=folder.resolve().name))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()

    def flush(self) -> None:
        self._writer.flush()

    def step(self, figures: dict[str, float]) -> None:
        """Plot the means of a few steps at a time."""
        for name, value in figures.items():
            self._recent[name].append(value)
        if self._trainer.progress.steps % max(1, self._trainer.steps_per_pass // _POINTS_PER_PASS) == 0:
            self._scalars("train", {name: float(np.mean(values)) for name, values in self._recent.items()})
            self._recent.clear()

    def epoch(self, scored: Scored, forests: dict[str, float]) -> None:
        last, corpus = self._trainer.progress.metrics[-1], self._trainer.corpus
        self._scalars("dev", {name: value for name, value in last["dev"].items() if name != "sentences"})
        self._scalars("epoch", {name: last[name] for name in ("epoch", "loss", "seconds")})
        self._scalars("forest", forests)
        for name, member in scored.model.members.items():
            for kind, values in member.weights.describe().items():
                self._histogram(f"{name}/{kind}", values)
        for i in range(0, len(corpus.dev), -(-len(corpus.dev) // _SAMPLES)):
            gold, guess = corpus.dev[i], scored.guesses[i]
            lines = [f"words: {' '.join(corpus.words(gold))}", f"gold:  {corpus.show(gold)}", f"guess: {corpus.show(guess)}"]
            # Indented, it is a block of code to Markdown, so that no word can act as markup.
            self._write(text_pb(f"dev/sentence_{i + 1}", "".join(f"    {' '.join(line.splitlines())}\n" for line in lines)))
        if scored.best:
            self._project(scored.model)

    def _write(self, summary: Summary) -> None:
        self._writer.add_event(Event(wall_time=time.time(), step=self._trainer.progress.steps, summary=summary))

    def _scalars(self, group: str, figures: dict[str, float]) -> None:
        self._write(Summary(value=[Summary.Value(tag=f"{group}/{name}", simple_value=x) for name, x in figures.items()]))

    def _histogram(self, tag: str, values: np.ndarray) -> None:
        values = values[:: 1 + len(values) // 200_000].astype(np.float64)
        values = values[np.isfinite(values)]
        counts, limits = np.histogram(values, 60)
        histogram = HistogramProto(
            min=limits[0], max=limits[-1], num=len(values), sum=values.sum(), bucket_limit=limits[1:], bucket=counts
        )
        self._write(Summary(value=[Summary.Value(tag=tag, histo=histogram)]))

    def _project(self, model: Model) -> None:
        """Each tag has a latent space of its own, and so an embedding of its own."""
        config = ProjectorConfig()
        (self._folder / "projector").mkdir(exist_ok=True)
        for number, (tag, words) in enumerate(words_of_tags(model).items()):
            if len(words.names) >= 3 and words.positions.shape[1] >= 2:
                vectors, labels = f"projector/{number}-vectors.tsv", f"projector/{number}-words.tsv"
                rows = ["\t".join(f"{x:.4f}" for x in position) for position in words.positions.tolist()]
                write_atomically(self._folder / vectors, "\n".join(rows) + "\n")
                rows = [f"{' '.join(word.split()) or '_'}\t{count:.0f}" for word, count in zip(words.names, words.counts, strict=True)]
                write_atomically(self._folder / labels, "\n".join(["word\tcount", *rows]) + "\n")
                config.embeddings.add(tensor_name=tag, tensor_path=vectors, metadata_path=labels)
        write_atomically(self._folder / "projector_config.pbtxt", str(config))
