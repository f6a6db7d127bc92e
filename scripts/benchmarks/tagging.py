"""The default tagger against python-crfsuite, from words to tags."""

import re
import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import lveg
from benchmarks import measure
from lveg.corpus.tagged import Tagged
from lveg.formats.reading import read_tagged
from lveg.metrics.tags import score_tags

_SHAPES = str.maketrans(
    "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789", "X" * 26 + "x" * 26 + "d" * 10
)
_RUNS = re.compile(r"(.)\1+")


class _Timed(NamedTuple):
    seconds: float
    tags: list[list[str]]


def tag(args: Namespace) -> None:
    splits = measure.splits(args.tagged)
    train = list(read_tagged(splits.train))
    dev = list(read_tagged(splits.dev))
    sentences = [sentence.words for sentence in dev]
    began = time.process_time()
    peer = _train_crfsuite(train, str(args.scratch / "crfsuite"))
    peer_training = time.process_time() - began
    run = measure.trained(args.tagged, args.scratch, "tagger")
    tagger = lveg.load(run.folder)
    theirs = _fastest(lambda: [peer.tag(_features(words)) for words in sentences])
    ours = _fastest(lambda: tagger.predict(sentences))

    def show(name: str, timed: _Timed, training: float, memory: Any) -> None:
        speed = round(sum(map(len, sentences)) / timed.seconds)
        accuracy = score_tags(dev, timed.tags)["accuracy"]
        measure.row(name, speed, theirs.seconds / timed.seconds, accuracy, training, memory)

    measure.header("Tagger", "Words a second", "Times CRFsuite", "Accuracy", "Training, CPU s", "Training, MB")
    show("lveg", ours, run.cost.cpu, round(run.cost.megabytes))
    show("CRFsuite", theirs, peer_training, "-")


def _train_crfsuite(train: list[Tagged], path: str) -> Any:
    import pycrfsuite

    trainer = pycrfsuite.Trainer(params={"c1": 0.1, "c2": 0.1, "max_iterations": 100}, verbose=False)
    for words, tags in train:
        trainer.append(_features(words), tags)
    trainer.train(path)
    tagger = pycrfsuite.Tagger()
    tagger.open(path)
    return tagger


def _features(words: Sequence[str]) -> list[list[str]]:
    """The word, its lower case and shape, suffixes to 4, prefixes to 3, words within 2, and the neighbours' endings."""
    lower = ["<s>", "<s>", *(word.lower() for word in words), "</s>", "</s>"]
    found = []
    for i, word in enumerate(words, 2):
        own = lower[i]
        features = ["w" + word, "l" + own, "h" + _RUNS.sub(r"\1", word.translate(_SHAPES))]
        features += ["a" + own[-1:], "b" + own[-2:], "c" + own[-3:], "d" + own[-4:]]
        features += ["e" + own[:1], "f" + own[:2], "g" + own[:3]]
        features += ["1" + lower[i - 2], "2" + lower[i - 1], "3" + lower[i + 1], "4" + lower[i + 2]]
        features += ["5" + lower[i - 1][-3:], "6" + lower[i + 1][-3:]]
        found.append(features)
    return found


def _fastest(work: Callable[[], Any]) -> _Timed:
    times = []
    for _ in range(5):
        began = time.process_time()
        tags = work()
        times.append(time.process_time() - began)
    return _Timed(seconds=min(times), tags=tags)
