"""Write a model's card in Markdown, with its data, scores, recipe and version. Any user's text is set as code."""

import re
from typing import Any

from lveg.inspection.report import first_few, structure
from lveg.models.inference.tokenizing import describe_tokenizer
from lveg.models.model import Model
from lveg.models.model_file import SCORED_ALONE
from lveg.settings.keys import to_keys
from lveg.settings.recipes import to_toml

_DATA = {
    "train": "Training",
    "dev": "Dev",
    "test": "Test",
    "unlabelled": "Unlabelled text",
    "teacher": "The teacher, with the size of its own data",
    "tokenizer": "The model that lent its tokenizer, with the size of its own data",
    "earlier": "The model that it was adapted from, with the size of its own data",
}


def card(model: Model, file_size: int, top: int) -> str:
    record = model.record
    lines = [
        f"# {'Parser' if model.settings.task == 'parse' else 'Tagger'}",
        "",
        f"- Recipe: {_code(record.get('recipe') or 'not recorded')}, with the settings below",
        f"- Version of lveg: {_code(record.get('version') or 'not recorded')}",
        f"- File: {file_size / 1e6:.1f} MB, from epoch {record.get('epoch')}",
        f"- Raw text is split by: {_code(describe_tokenizer(model))}",
    ]
    lines += ["", "## Data", ""]
    for name, data in record.get("data", {}).items():
        lines += _data_lines(name, data)
    lines += ["", "## Scores", "", "In percent, on the dev data, which also chose the epoch.", ""]
    lines += [f"- {_code(name)} {score:.2f}" for name, score in record.get("dev", {}).items() if name != "sentences"]
    for stage in SCORED_ALONE:
        lines += [f"- The {stage}'s F1 of {_code(name)} {score:.2f}" for name, score in record.get(stage, {}).items()]
    error = record.get("calibration_error", {})
    if error.keys() >= {"before", "after"}:
        lines += ["", f"Calibration error on dev {error['after']:.3f}, from {error['before']:.3f}."]
    if "test" in record:
        lines += ["", "On the test data:", ""]
        lines += [f"- {_code(name)} {score:.2f}" for name, score in record["test"].items() if name != "sentences"]
    lines += ["", "## Structure", "", _block(structure(model, top), "text")]
    lines += ["", "## Settings", "", _block(to_toml(to_keys(model.settings)), "toml")]
    return "\n".join(lines)


def _data_lines(name: str, data: dict[str, Any]) -> list[str]:
    sizes = f"{data['sentences']:,} sentences, {data['words']:,} words"
    lines = [f"- {_DATA.get(name) or _code(name)}: {_code(first_few(data['files'], 3))}, {sizes}"]
    if "credit" in data:
        lines.append(f"  - Source: {_code(data['credit'])}")
    if reading := data.get("reading"):
        lines += [f"  - Read as {_code(own)}" for own in reading["formats"]]
        lines += [f"  - {_code(note)}" for note in reading["notes"]]
    return lines


def _code(text: str) -> str:
    line = " ".join(text.splitlines())
    fence = _fence_for(line, 1)
    return f"{fence} {line} {fence}" if "`" in line or not line else f"`{line}`"


def _block(text: str, language: str) -> str:
    fence = _fence_for(text, 3)
    return f"{fence}{language}\n{text.rstrip()}\n{fence}"


def _fence_for(text: str, shortest: int) -> str:
    """Return a fence of at least `shortest` backticks that is longer than any run of backticks in the text."""
    return "`" * max([shortest, *(len(run) + 1 for run in re.findall("`+", text))])
