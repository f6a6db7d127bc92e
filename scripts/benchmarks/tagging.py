"""The default tagger against python-crfsuite, from words to tags."""

import re
import time
from argparse import Namespace
from collections.abc import Callable, Sequence

import lveg
from benchmarks import measure
from lveg.corpus.tagged import read_tagged
from lveg.metrics.tags import score_tags

_SHAPES = str.maketrans(
    "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789", "X" * 26 + "x" * 26 + "d" * 10
)
_RUNS = re.compile(r"(.)\1+")


def _features(words: Sequence[str]) -> list[list[str]]:
    """The word, its lower case and shape, suffixes to 4, prefixes to 3, words within 2, and the neighbours' endings."""
    lower = ["<s>", "<s>", *(word.lower() for word in words), "</s>", "</s>"]
    found = []
    for i, word in enumerate(words, 2):
        own = lower[i]
        features = ["w" + word, "l" + own, "h" + _RUNS.sub(r"\1", word.translate(_SHAPES))]
        features += [
            "a" + own[-1:],
            "b" + own[-2:],
            "c" + own[-3:],
            "d" + own[-4:],
            "e" + own[:1],
            "f" + own[:2],
            "g" + own[:3],
        ]
        features += ["1" + lower[i - 2], "2" + lower[i - 1], "3" + lower[i + 1], "4" + lower[i + 2]]
        found.append([*features, "5" + lower[i - 1][-3:], "6" + lower[i + 1][-3:]])
    return found


def _fastest(work: Callable[[], list]) -> tuple[float, list]:
    times = []
    for _ in range(5):
        began = time.process_time()
        found = work()
        times.append(time.process_time() - began)
    return min(times), found


def tag(args: Namespace) -> None:
    import pycrfsuite

    train, dev = (list(read_tagged(path)) for path in measure.splits(args.tagged))
    sentences = [sentence.words for sentence in dev]
    began = time.process_time()
    trainer = pycrfsuite.Trainer(params={"c1": 0.1, "c2": 0.1, "max_iterations": 100}, verbose=False)
    for words, tags in train:
        trainer.append(_features(words), tags)
    trainer.train(str(args.scratch / "crfsuite"))
    peer_training, peer = time.process_time() - began, pycrfsuite.Tagger()
    peer.open(str(args.scratch / "crfsuite"))
    folder, cost = measure.trained(args.tagged, args.scratch, "tagger")
    tagger = lveg.load(folder)
    theirs, ours = (
        _fastest(lambda: [peer.tag(_features(words)) for words in sentences]),
        _fastest(lambda: list(tagger.tag_many(sentences))),
    )
    measure.header("Tagger", "Words a second", "Times CRFsuite", "Accuracy", "Training, CPU s", "Training, MB")
    for name, (seconds, tags), training, memory in (
        ("lveg", ours, cost.cpu, round(cost.megabytes)),
        ("CRFsuite", theirs, peer_training, "-"),
    ):
        speed = round(sum(map(len, sentences)) / seconds)
        measure.row(name, speed, theirs[0] / seconds, score_tags(dev, tags)["accuracy"], training, memory)
