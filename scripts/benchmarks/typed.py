"""This part scores models on dev as people might type it, with and without what training does about that."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lveg
from benchmarks import measure
from lveg.corpus import styles
from lveg.corpus.written import Written
from lveg.formats.format import ReadOptions
from lveg.formats.reading import read_tagged_sentences
from lveg.metrics.characters import Placed, align_characters
from lveg.training.tasks import task_of

_STYLES = {
    "As written": styles.AS_WRITTEN,
    "No final stop": styles.NO_STOP,
    "Lower case": styles.LOWER,
    "Capitals": styles.CAPITALS,
    "Headline": styles.HEADLINE,
    "Lower case, no stop": styles.LOWER_WITH_NO_STOP,
}
_UNPREPARED = "data.restyle=0,lexicon.case=as-typed"


def report(args: Namespace) -> None:
    runs = args.runs or args.scratch
    parser = f"parser,data.punctuation={args.punctuation}" if args.punctuation else "parser"
    measure.header("Dev", *_STYLES)
    for variant in (parser, f"{parser},{_UNPREPARED}"):
        _row(args.data, variant, measure.trained(args.data, runs, variant).folder, _headline_score)
    for corpus in args.raw or ():
        for variant in ("tagger", f"tagger,{_UNPREPARED},tokenizer.restyle=0"):
            model = measure.trained(corpus, runs, variant).folder
            _row(corpus, f"{variant}: tags", model, _headline_score)
            for score in ("token_f1", "sentence_f1"):
                _row(corpus, f"{variant}: {score}", model, lambda *given, key=score: _tokenization(*given)[key])


def _row(corpus: Path, name: str, folder: Path, score: Callable[[Any, Path, styles.Style], float]) -> None:
    model = lveg.load(folder)
    dev = measure.splits(corpus).dev
    measure.row(f"{corpus.name}, {name}", *(score(model, dev, style) for style in _STYLES.values()))


def _headline_score(model: Any, dev: Path, style: styles.Style) -> float:
    """Score the parser or the tagger on restyled words. A tagger is credited with the stops that were dropped."""
    task = task_of(model.settings)
    items = [entry.item for entry in task.read(dev, ReadOptions(data=model.settings.data))]
    typed = [task.without_last_word(item) if style.drops_last(task.words(item)) else item for item in items]
    guesses = model.predict([style.recased(task.words(item)) for item in typed])
    if model.settings.task == "tag":
        guesses = [tags + item.tags[len(tags) :] for item, tags in zip(items, guesses, strict=True)]
        typed = items
    return task.summarize(list(map(task.compare, typed, guesses)))[task.headline]


def _tokenization(model: Any, dev: Path, style: styles.Style) -> dict[str, float]:
    """Score the tokenizer on the running text of restyled sentences."""
    golds = []
    text = ""
    for sentence in read_tagged_sentences(dev, ReadOptions()):
        tokens, _, spaces, opens_paragraph = sentence.as_written()
        if style.drops_last(tokens):
            tokens = tokens[:-1]
            spaces = spaces and [*spaces[:-2], True]
        golds.append(Written(tokens=style.recased(tokens), expansions={}, spaces=spaces))
        text += "\n\n" * opens_paragraph + golds[-1].text
    guesses = [
        Written(tokens=[text[start:end] for start, end in dict.fromkeys(sentence.offsets)], expansions={})
        for sentence in model.tokenize(text)
    ]
    return align_characters(*([Placed(own, dev.name, 0) for own in side] for side in (golds, guesses))).scores
