"""Score a run's best model on test data, once, and record that in the model's file."""

import logging
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from lveg.errors import InputError
from lveg.models.inference.pipeline import Pipeline
from lveg.models.model_file import MODEL_FILE, read_model, write_model
from lveg.parallel.pool import Mapper
from lveg.settings.keys import device_of
from lveg.settings.sections import Settings
from lveg.training.tasks import Task

_log = logging.getLogger("lveg")


class TestData(NamedTuple):
    items: list[Any]
    record: dict[str, Any]  # as that of a corpus


def score_on_test(folder: Path, test: TestData, task: Task, settings: Settings, pool: Mapper) -> None:
    """A finished run that was scored before keeps its score, and takes no other test data."""
    device = device_of(settings)
    model = read_model(folder, {} if device == "cpu" else {"chart.device": device}, on_this_machine=False)
    data = model.record.get("data", {})
    if "test" in data and data["test"]["sha256"] != test.record["sha256"]:
        earlier = ", ".join(data["test"]["files"])
        raise InputError(f"the run has its score on {earlier}: for other data, use `lveg eval`", folder)
    if "test" not in data:
        pipeline = task.pipeline(model)
        batches = pipeline.builder.batches(test.items, lambda item: len(task.words(item)))
        scores = task.summarize(list(chain.from_iterable(pool.map(partial(_compared, task, pipeline), batches))))
        model = replace(model, record=model.record | {"data": data | {"test": test.record}, "test": scores})
        write_model(model, folder / MODEL_FILE)
    _log.info("test %s %.2f", task.headline, model.record["test"][task.headline])


def _compared(task: Task, pipeline: Pipeline, batch: list[Any]) -> list[Any]:
    return [task.compare(item, guess) for item, guess in zip(batch, task.guesses(pipeline, batch), strict=True)]
