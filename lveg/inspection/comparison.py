"""Group runs that differ only in their seed, and put their scores side by side."""

import json
import logging
import os
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Any, NamedTuple

from lveg.errors import InputError
from lveg.models.model_file import model_path, read_model
from lveg.settings.keys import to_keys

_SEED = "train.seed"
_SPLITS = ("dev", "test")
_HEADLINES = ("span_f1", "f1", "nodes", "accuracy")
_MOST_DIFFERENCES_SHOWN = 4

_log = logging.getLogger("lveg")


class _Run(NamedTuple):
    name: str
    seed: int
    settings: dict[str, Any]  # without the seed
    record: dict[str, Any]

    @property
    def data(self) -> dict[str, str]:
        return {name: own.get("sha256", "") for name, own in self.record.get("data", {}).items() if name != "test"}


class Group(NamedTuple):
    runs: list[_Run]
    differences: dict[str, Any]  # the settings and the data in which it is unlike another group of its recipe

    def scores(self, split: str) -> dict[str, dict[str, Any]]:
        """Summarize each score on dev or on test, over the runs that have it."""
        scored = [run.record[split] for run in self.runs if split in run.record]
        names = [name for name in next(iter(scored), ()) if name != "sentences" and all(name in own for own in scored)]
        by_name = {name: [own[name] for own in scored] for name in names}
        return {
            name: {"mean": fmean(own), "deviation": stdev(own) if len(own) > 1 else None, "values": own}
            for name, own in by_name.items()
        }

    def record(self) -> dict[str, Any]:
        names = {"runs": [run.name for run in self.runs], "seeds": [run.seed for run in self.runs]}
        kind = {"recipe": self.runs[0].record.get("recipe", ""), "differences": self.differences}
        return names | kind | {split: self.scores(split) for split in _SPLITS}


def compare_runs(names: Sequence[str]) -> list[Group]:
    """Return the groups in the order of their first runs. A run that is named twice counts once."""
    by_file = {os.path.realpath(model_path(name)): name for name in reversed(names)}
    grouped: dict[str, list[_Run]] = {}
    for run in (_read(name) for name in dict.fromkeys(names) if name in by_file.values()):
        test = run.record.get("data", {}).get("test", {}).get("sha256")
        grouped.setdefault(json.dumps([run.settings, run.data, test], sort_keys=True), []).append(run)
    firsts = [runs[0] for runs in grouped.values()]
    for split in _SPLITS:
        if len({own["sha256"] for run in firsts if (own := run.record.get("data", {}).get(split))}) > 1:
            _log.warning("the runs have different %s data, so those scores cannot all be compared", split)
    return [Group(runs=runs, differences=_differences(runs[0], firsts)) for runs in grouped.values()]


def as_table(groups: Sequence[Group]) -> str:
    rows = [["runs", "seeds", "recipe", "score", *_SPLITS, "differs in"]]
    for group in groups:
        first = group.runs[0]
        headline = next((name for name in _HEADLINES if name in group.scores("dev")), "-")
        differences = [f"{key}={value}" for key, value in group.differences.items()]
        if len(differences) > _MOST_DIFFERENCES_SHOWN:
            differences[_MOST_DIFFERENCES_SHOWN:] = [f"and {len(differences) - _MOST_DIFFERENCES_SHOWN} more"]
        scores = [_cell(group.scores(split).get(headline)) for split in _SPLITS]
        names = " ".join(run.name for run in group.runs[:3]) + " ..." * (len(group.runs) > 3)
        rows.append(
            [names, str(len(group.runs)), first.record.get("recipe") or "-", headline, *scores, " ".join(differences)]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)


def _cell(score: dict[str, Any] | None) -> str:
    if score is None:
        return "-"
    return f"{score['mean']:.2f}" + ("" if score["deviation"] is None else f" ± {score['deviation']:.2f}")


def _read(name: str) -> _Run:
    model = read_model(name)
    if "dev" not in model.record:
        raise InputError("the model was not made by a run, so it has no scores", name)
    settings = to_keys(model.settings)
    return _Run(name=name, seed=settings.pop(_SEED), settings=settings, record=model.record)


def _differences(run: _Run, all_runs: Sequence[_Run]) -> dict[str, Any]:
    """The recipe's name already says how a run differs from those of other recipes."""
    alike = [other for other in all_runs if other.record.get("recipe") == run.record.get("recipe")]
    settings = {key: own for key, own in run.settings.items() if any(other.settings.get(key) != own for other in alike)}
    data = [name for name, digest in run.data.items() if any(other.data.get(name) != digest for other in all_runs)]
    return {name: ",".join(run.record["data"][name]["files"]) for name in data} | settings
