"""These parts run the tagger on chunks and entities against CRFsuite, and on morphology against UDPipe 1."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import lveg
from benchmarks import measure, udpipe
from benchmarks.crfsuite import Crfsuite
from benchmarks.measure import header, row
from benchmarks.tagging import words_per_second
from lveg.corpus.tagged import Tagged, features_of, joined_cells, tag_columns
from lveg.formats.reading import options_with, read_tagged
from lveg.metrics import tags

_ROUNDS = 5
_OF_CHUNKS = {"data.column": "3", "data.features": "2"}
_MORPHOLOGY = "upos,feats,lemma"
_ONE_SUBTYPE = ("model.family=log-subtypes", "model.subtypes=1")

Sentences = Sequence[Sequence[str]]


def report_spans(args: Namespace) -> None:
    runs = args.runs or args.scratch
    header("Span F1 on dev", "tagger", "With one subtype", "CRFsuite", "Words a second", "Times CRFsuite's")
    for corpus, settings in [(args.chunks, _OF_CHUNKS), (args.entities, {})]:
        train, dev = (list(read_tagged(file, options_with(settings))) for file in measure.splits(corpus))
        peer = Crfsuite(train, runs / corpus.resolve().name / "crfsuite")
        models = _both_taggers(corpus, runs, settings)
        scores = [_scores(dev, predict)["span_f1"] for predict in (*map(_predictor, models), peer.predict)]
        row(corpus.resolve().name, *scores, *_speeds(models[0], peer.predict, dev))


def report_entities(args: Namespace) -> None:
    """Fine-tune the encoder of `tagger-large`, or with `--encoder` every layer of that one."""
    variant = f"tagger-pretrained,network.transformer={args.encoder}" if args.encoder else "tagger-large"
    header(variant, "Span F1 on dev", "Training, CPU s", "Memory, MB", "Model, MB")
    for name, changes in (("As it is", ()), ("With one subtype", _ONE_SUBTYPE)):
        run = measure.trained(args.entities, args.runs or args.scratch, ",".join([variant, *changes]))
        row(name, run.best()["span_f1"], round(run.cost.cpu), round(run.cost.megabytes), round(run.model_size()))


def report_morphology(args: Namespace) -> None:
    """Both sides get the gold words. A word's features are right only if all of them are."""
    runs = args.runs or args.scratch
    columns = tag_columns(_MORPHOLOGY)
    header("Accuracy on dev", *columns, "Words a second", "Times UDPipe's")
    for corpus in args.raw:
        name = corpus.resolve().name
        dev = list(read_tagged(measure.splits(corpus).dev, options_with({"data.column": _MORPHOLOGY})))
        peer = udpipe.Tagger(measure.udpipe_part(corpus, runs, "tagger")[0])
        ours, with_one_subtype = _both_taggers(corpus, runs, {"data.column": _MORPHOLOGY})
        sides = {
            "tagger": (_predictor(ours), _speeds(ours, peer.predict, dev)),
            "with one subtype": (_predictor(with_one_subtype), ("", "")),
            "UDPipe": (peer.predict, ("", "")),
        }
        for side, (predict, speeds) in sides.items():
            scores = _scores(dev, predict, columns)
            row(f"{name}, {side}", *(scores[f"{column}_accuracy"] for column in columns), *speeds)


def _both_taggers(corpus: Path, runs: Path, settings: dict[str, str]) -> list[Path]:
    """Train the default tagger, and the same with no latent vectors."""
    changes = [f"{key}={value}" for key, value in settings.items()]
    return [measure.trained(corpus, runs, ",".join(["tagger", *changes, *more])).folder for more in ((), _ONE_SUBTYPE)]


def _predictor(model: Path) -> Callable[[Sentences], list[list[str]]]:
    return partial(_whole_tags, lveg.load(model))


def _whole_tags(tagger: Any, sentences: Sentences) -> list[list[str]]:
    answers = tagger.tag_columns(sentences, features=map(features_of, sentences))
    return [joined_cells(list(columns.values())) for columns in answers]


def _scores(dev: list[Tagged], predict: Callable[[Sentences], Any], columns: Sequence[str] = ()) -> dict[str, float]:
    guesses = predict([sentence.words for sentence in dev])
    return tags.summarize(map(tags.compare, dev, guesses), with_spans=not columns, columns=columns)


def _speeds(model: Path, peer: Callable[[Sentences], Any], dev: list[Tagged]) -> tuple[str, float]:
    """Return the words a second of a model that is freshly loaded, on its first pass, and the ratio to the peer's."""
    sentences = list({tuple(sentence.words): sentence.words for sentence in dev}.values())
    rates = []
    for _ in range(_ROUNDS):
        predict = _predictor(model)
        predict([min(sentences, key=len)])
        rates.append((words_per_second(predict, sentences), words_per_second(peer, sentences)))
    return f"{median(own for own, _ in rates):,.0f}", median(own / other for own, other in rates)
