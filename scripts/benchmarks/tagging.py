"""This part runs the default tagger against python-crfsuite, from words to tags."""

import gc
import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any

import lveg
from benchmarks import measure
from benchmarks.crfsuite import Crfsuite
from lveg.formats.reading import read_tagged
from lveg.metrics.tags import score_tags

_ROUNDS = 9

Sentences = Sequence[Sequence[str]]


def tag(args: Namespace) -> None:
    splits = measure.splits(args.tagged)
    train = list(read_tagged(splits.train))
    dev = list(read_tagged(splits.dev))
    began = time.process_time()
    peer = Crfsuite(train, args.scratch / "crfsuite")
    peer_training = time.process_time() - began
    run = measure.trained(args.tagged, args.scratch, "tagger")

    peer_accuracy = score_tags(dev, peer.predict([sentence.words for sentence in dev]))["accuracy"]
    measure.header("Tagger", "Dev accuracy", "Training, CPU s", "Training, MB")
    measure.row("lveg", run.best()["accuracy"], run.cost.cpu, round(run.cost.megabytes))
    measure.row("CRFsuite", peer_accuracy, peer_training, "-")

    measure.header("The first pass over", "lveg, words a second", "CRFsuite", "Times CRFsuite")
    for file in (splits.dev, args.other_text or measure.splits(args.data).dev):
        sentences = measure.distinct_sentences(file)
        ours = []
        theirs = []
        for _ in range(_ROUNDS):
            tagger = lveg.load(run.folder)  # anew, so that it remembers no word
            tagger.tag(["."])
            ours.append(words_per_second(tagger.predict, sentences))
            theirs.append(words_per_second(peer.predict, sentences))
        ratio = median(own / other for own, other in zip(ours, theirs, strict=True))
        measure.row(f"{file.parent.name}/{file.name}", round(median(ours)), round(median(theirs)), ratio)


def words_per_second(tag_all: Callable[[Sentences], Any], sentences: Sentences) -> float:
    gc.collect()
    began = time.process_time()
    tag_all(sentences)
    return sum(map(len, sentences)) / (time.process_time() - began)
