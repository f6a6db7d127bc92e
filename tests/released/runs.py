"""Stored runs: how a release writes them, and what is asked of their models.

    python -m tests.released.runs tests/stored/format-N/demo NAME...

writes those of `RUNS` with the installed lveg. It uses the public API alone, so that any release can run it.
"""

import itertools
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import lveg

_SHORT = {"train.epochs": 3, "train.batch_size": 6, "train.checkpoint_seconds": 0.0}
_SMALL = {
    "model.components": 2,
    "model.subtypes": 2,
    "surface.bits": 8,
    "surface.word_count": 2,
    "network.embedding": 2,
    "network.width": 2,
    "network.hidden": 2,
}
_NETWORK = {"model.anchor": "network", "network.layers": 1}
_ENCODER = {"network.transformer": "encoder", "network.bfloat16": False}  # so that a run repeats on any CPU
_SMALL_MEMBERS = {"model.components": 1, "members.network.network.width": 2}

_SPANS = {"spans.embedding": 8, "spans.width": 8, "spans.boundary": 8, "spans.hidden": 8, "spans.epochs": 3}

# Every family, method and kind of anchor, by the name of its folder: a recipe and changes to it.
FORMAT_1 = {
    "gaussian": ("parser", {}),
    "gaussian-paper": ("parser-paper", {"model.covariance": "diagonal", "model.dimension": 2, "chart.k_min": 3}),
    "gaussian-split": ("parser-compact", {"model.mean_components": 2.5}),
    "subtypes-em": ("parser-lvg-g", {"train.passes": 2}),
    "subtypes-split-merge": ("parser-split-merge", {"model.subtypes": 1, "train.passes": 2, "train.epochs": 2}),
    "subtypes-spectral": ("parser-spectral", {}),
    "subtypes-cluster": ("parser-cluster", {}),
    "log-subtypes": ("parser-lvg-d", {}),
    "markov": ("parser-markov", {"markov.least_count": 2, "decode.decoder": "viterbi"}),
    "surface": ("parser-surface", {}),
    "network-product": ("parser-context", {"model.components": 1, "members.second.train.epochs": 1}),
    "network-vectors": ("parser-surface", _NETWORK | {"network.vectors": "vectors.txt"}),
    "network-transformer": ("parser-surface", _NETWORK | {"network.transformer": "encoder"}),
    "tagger-gaussian-surface": ("tagger", {"model.components": 1, "model.anchor": "surface"}),
    "tagger-subtypes": ("tagger-lvg-g", {"train.passes": 2}),
    "tagger-network": ("tagger-context", _SMALL_MEMBERS),
}
# What format 2 added.
FORMAT_2 = {
    "spans": ("parser", _SPANS),
    "spans-in-training": ("parser", _SPANS | {"spans.layers": 1}),
    "spans-encoder": ("parser-pretrained", _SPANS | _SMALL_MEMBERS | _ENCODER),
    "tagger-encoder": ("tagger-pretrained", _SMALL_MEMBERS | _ENCODER),
    "tagger-sparse": ("tagger", {"model.components": 1, "lexicon.dense_tags": 2}),
    "lagged": ("parser-grammar", {"train.lag": 2, "train.batch_size": 3}),
    "shared": ("parser-shared", {"model.components": 1, "model.dimension": 2}),
    "cvg": ("parser-cvg", {"cvg.dimension": 8, "markov.least_count": 2}),
    "factored": ("parser-factored", {"members.latent.model.subtypes": 2}),
    "given-brackets": ("sentiment", {"model.components": 1, "model.dimension": 2}),
}
RUNS = FORMAT_1 | FORMAT_2
_RUN_FILES = ("config.toml", "data.json", "model.safetensors", "checkpoint.safetensors")
_SENTENCES = ["The dog saw the man with a boat .", "We like Zanzibar 's 12 unheard-of birds ."]


def changes_of(name):
    _, changes = RUNS[name]
    return _SHORT | _SMALL | changes


def answers_of(model):
    """Each sentence's best answer as text, and the numbers that come with it."""
    best = []
    numbers = []
    for words in map(str.split, _SENTENCES):
        if isinstance(model, lveg.Tagger):
            tagged = model.tag_with_confidence(words)
            best.append(" ".join(tag for tag, _ in tagged))
            numbers += [posterior for _, posterior in tagged]
        else:
            parse = model.kbest(words)[0]
            best.append(str(parse.tree))
            numbers += [parse.log_prob, *(constituent.posterior for constituent in parse.constituents)]
    return {"best": best, "numbers": [round(number, 5) for number in numbers]}


def losses_of(folder):
    lines = (folder / "metrics.jsonl").read_text().splitlines()
    return [json.loads(line)["loss"] for line in lines]


def _write_trees():
    demo = Path(lveg.__file__).parent / "demo"
    for name, count in (("train.ptb", 18), ("dev.ptb", 8)):
        lines = (demo / name).read_text().splitlines(keepends=True)
        Path(name).write_text("".join([line for line in lines if 150 < len(line) < 200][:count]))


def _write_pretrained():
    import torch
    import transformers

    Path("vectors.txt").write_text("the 1 0\ndog 0.5 -2\nboat -1 1\nzanzibar 2 2\n")

    torch.manual_seed(0)
    pieces = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "the", "a", "we", "bird", "##s", "."]
    tokenizer = transformers.BertTokenizerFast(vocab={piece: i for i, piece in enumerate(pieces)})
    config = transformers.BertConfig(
        vocab_size=len(pieces),
        hidden_size=4,
        num_hidden_layers=1,
        num_attention_heads=1,
        intermediate_size=4,
        max_position_embeddings=32,
    )
    tokenizer.save_pretrained("encoder")
    transformers.BertModel(config).save_pretrained("encoder")


def _write_run(name, run):
    """Train to the end in `run`, and store the folder as it was a step into the second epoch, or the pruner's first."""
    stored = Path(name)
    replace = os.replace
    checkpoints = itertools.count()

    def replace_and_store(source, target):
        replace(source, target)
        if Path(target).name != "checkpoint.safetensors" or stored.exists():
            return
        is_due = next(checkpoints) == 1 if name.endswith("-in-training") else (run / "metrics.jsonl").exists()
        if is_due:
            stored.mkdir()
            for file in _RUN_FILES:
                if (run / file).exists():
                    shutil.copy(run / file, stored)

    recipe, _ = RUNS[name]
    with patch("os.replace", replace_and_store):
        finished = lveg.train("train.ptb", "dev.ptb", out=run, config=recipe, settings=changes_of(name), workers=1)
    expected = {"finished": answers_of(finished), "losses": losses_of(run)}
    if (stored / "model.safetensors").exists():
        expected["stored"] = answers_of(lveg.load(stored))
        if "calibration_error" in finished.record:
            shutil.copy(run / "model.safetensors", stored / "finished.safetensors")
    (stored / "answers.json").write_text(json.dumps(expected) + "\n")


def main(folder, *names):
    Path(folder).mkdir(parents=True)
    os.chdir(folder)
    _write_trees()
    if any(name.startswith("network-") or name.endswith("-encoder") for name in names):
        _write_pretrained()
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            _write_run(name, Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
