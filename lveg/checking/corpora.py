"""Check a whole corpus, with a given model or by cross-validation."""

import logging
import tempfile
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from lveg.checking.doubts import Checker, Doubt, TagChecker, ranked
from lveg.errors import InputError
from lveg.files import write_atomically
from lveg.formats.format import ReadOptions, TreeEntry
from lveg.formats.lines import Source, name_of
from lveg.formats.reading import read_tagged_sentences, read_treebank_entries
from lveg.models.inference.parsing import ParsePipeline
from lveg.models.inference.tagging import TagPipeline
from lveg.models.model import Model
from lveg.models.model_file import read_model
from lveg.parallel.start import open_mapper
from lveg.settings.keys import device_of, to_keys
from lveg.settings.recipes import to_toml

Numbered = Sequence[tuple[int, Any]]  # tree entries for a parser, or sentences for a tagger

# A fold's model only parses the fold, which it is given in memory.
_OF_A_FOLD = {"data.format": "auto", "data.encoding": "", "annotator.kind": "none", "tokenizer.kind": "rules"}

_log = logging.getLogger("lveg")


def check(model: Model, source: Source, options: ReadOptions, folds: int | None, workers: int | None) -> list[Doubt]:
    """Return the doubts, the likeliest errors first."""
    is_parser = model.settings.task == "parse"
    read = read_treebank_entries if is_parser else read_tagged_sentences
    numbered = [(number, own) for number, own in enumerate(read(source, options), 1) if _words_of(own)]
    options.findings.report(name_of(source))
    if folds:
        doubts = _cross_validated(model, numbered, folds, workers)
    else:
        _warn_if_memorized(model, numbered)
        doubts = _doubts(model, numbered, workers)
    if longer := sum(len(_words_of(own)) > model.settings.forest.max_length for _, own in numbered) * is_parser:
        _log.warning("%d trees are longer than forest.max_length, and were not checked", longer)
    doubted = len({doubt.sentence for doubt in doubts})
    _log.info("%s doubts, in %s of %s sentences", *(f"{count:,}" for count in (len(doubts), doubted, len(numbered))))
    return ranked(doubts)


def _doubts(model: Model, numbered: Numbered, workers: int | None) -> list[Doubt]:
    checker: Any = Checker(ParsePipeline(model)) if model.settings.task == "parse" else TagChecker(TagPipeline(model))
    batches = model.forest_builder.batches(numbered, lambda pair: len(_words_of(pair[1])))
    with open_mapper(workers, None, device_of(model.settings)) as pool:
        return list(chain.from_iterable(chain.from_iterable(pool.map(checker, batches))))


def _cross_validated(model: Model, numbered: Numbered, folds: int, workers: int | None) -> list[Doubt]:
    """Check each fold with a model that has this one's settings, and is trained on the other folds."""
    from lveg.training.run import train

    if not 2 <= folds <= len(numbered) // 2:
        raise InputError(f"--folds must be at least 2, and leave each fold two of the {len(numbered)} sentences")
    doubts = []
    for fold in range(folds):
        _log.info("fold %d of %d", fold + 1, folds)
        others = [own for place, (_, own) in enumerate(numbered) if place % folds != fold]
        items: list[Any] = [own.tree if isinstance(own, TreeEntry) else (own.words, own.tags) for own in others]
        with tempfile.TemporaryDirectory() as scratch:
            recipe = Path(scratch, "fold.toml")
            write_atomically(recipe, to_toml(to_keys(model.settings) | _OF_A_FOLD))
            train(items, out=Path(scratch, "run"), config=recipe, workers=workers)
            doubts += _doubts(read_model(Path(scratch, "run")), numbered[fold::folds], workers)
    return doubts


def _warn_if_memorized(model: Model, numbered: Numbered) -> None:
    """Sizes tell that better than a digest does, since mending a tree changes only the digest."""
    data = model.record.get("data", {})
    sizes = (len(numbered), sum(len(_words_of(own)) for _, own in numbered))
    train, dev = (
        (data[name]["sentences"], data[name]["words"]) if name in data else (0, 0) for name in ("train", "dev")
    )
    if sizes in (train, (train[0] + dev[0], train[1] + dev[1])):
        _log.warning("the model was trained on these sentences, and has memorized most of their errors: use --folds 5")


def _words_of(item: Any) -> list[str]:
    if isinstance(item, TreeEntry):
        return item.tree.words() if item.tree else []
    return item.words
