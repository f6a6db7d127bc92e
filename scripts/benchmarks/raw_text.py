"""This part runs the default tagger from raw text, beside UDPipe 1 that is trained on the same files."""

import gc
import re
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import lveg
from benchmarks import measure, udpipe
from lveg.files import write_atomically

_ROUNDS = 5
_SCORES = ("token_f1", "word_f1", "sentence_f1", "accuracy")


def report(args: Namespace) -> None:
    runs = args.runs or args.scratch
    scores = []
    costs = []
    for corpus in args.raw:
        dev = measure.splits(corpus).dev
        run = measure.trained(corpus, runs, "tagger")
        with_rules = measure.trained(corpus, runs, "tagger,tokenizer.kind=rules")
        (tokenizer, tokenizer_cost), (tagger, tagger_cost) = (
            measure.udpipe_part(corpus, runs, part) for part in udpipe.PARTS
        )
        peer = udpipe.Udpipe(tokenizer, tagger)
        text = raw_text_of(dev)
        layouts = {corpus.name: text}
        if "\n\n" in text:
            layouts[f"{corpus.name}, as one paragraph"] = " ".join(text.split("\n\n"))
        for name, own in layouts.items():
            ours = _scores(dev, _tagged_by_lveg(run.folder, own, args.scratch), args.scratch)
            theirs = _scores(dev, peer.conllu(own), args.scratch)
            scores.append([name, *(f"{ours[key]:.2f} / {theirs[key]:.2f}" for key in _SCORES)])

        rates = [_rates(run.folder, peer, text) for _ in range(_ROUNDS)]
        own_rate, peer_rate = (round(median(side)) for side in zip(*rates, strict=True))
        training = run.cost.cpu - with_rules.cost.cpu
        costs.append(
            [
                corpus.name,
                f"{training:.1f} / {tokenizer_cost.cpu:.0f} = {training / tokenizer_cost.cpu:.3f}",
                f"{run.cost.cpu:.1f} / {tokenizer_cost.cpu + tagger_cost.cpu:.0f}",
                f"{own_rate:,} / {peer_rate:,} = {median(own / other for own, other in rates):.1f}",
            ]
        )
    measure.header("F1 on dev, lveg / UDPipe", "Tokens", "Words", "Sentences", "Tags")
    for cells in scores:
        measure.row(*cells)
    measure.header("lveg / UDPipe", "Training the tokenizer, CPU s", "With the tagger", "Characters a second")
    for cells in costs:
        measure.row(*cells)


def raw_text_of(conllu: Path) -> str:
    """Join the sentences' text by spaces, with an empty line wherever a paragraph or a document begins."""
    pieces = []
    for block in udpipe.conllu_text(conllu).split("\n\n"):
        if text := re.search(r"^# text = (.*)", block, re.MULTILINE):
            pieces += ["\n\n" if re.search(r"^# new(par|doc)", block, re.MULTILINE) else " ", text[1]]
    return "".join(pieces).strip()


def _tagged_by_lveg(model: Path, text: str, scratch: Path) -> str:
    write_atomically(scratch / "raw.txt", text)
    command = [*measure.LVEG, "tag", model, scratch / "raw.txt", "--input", "text", "--format", "conllu"]
    measure.run(command, stdout=scratch / "tagged.conllu")
    return (scratch / "tagged.conllu").read_text("utf-8")


def _scores(gold: Path, guess: str, scratch: Path) -> dict[str, float]:
    write_atomically(scratch / "guess.conllu", guess)
    return dict.fromkeys(_SCORES, 100.0) | measure.score(gold, scratch / "guess.conllu")


def _rates(model: Path, peer: udpipe.Udpipe, text: str) -> tuple[float, float]:
    """Return how many characters each side splits in a second, on its first pass over them."""
    from lveg.stages.tokenizer import atoms

    loaded = lveg.load(model)
    loaded.tokenize(text[:100])
    atoms.DESCRIPTIONS.clear()
    return _rate(partial(loaded.tokenize, text), len(text)), _rate(partial(peer.sentences, text), len(text))


def _rate(split: Callable[[], Any], characters: int) -> float:
    gc.collect()
    began = time.process_time()
    split()
    return characters / (time.process_time() - began)
