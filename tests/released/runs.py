"""Stored runs: how a release writes them, and what is asked of their models.

    python -m tests.released.runs tests/stored/format-N/demo

writes them with the installed lveg. It uses the public API alone, so that any release can run it.
"""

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

# Every family, method and kind of anchor, by the name of its folder: a recipe and changes to it.
RUNS = {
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
    "tagger-network": ("tagger-context", {"model.components": 1, "members.network.network.width": 2}),
}
_RUN_FILES = ("config.toml", "data.json", "model.safetensors", "checkpoint.safetensors")
_SENTENCES = ["The dog saw the man with a boat .", "We like Zanzibar 's 12 unheard-of birds ."]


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


def _write_inputs():
    import torch
    import transformers

    demo = Path(lveg.__file__).parent / "demo"
    for name, count in (("train.ptb", 18), ("dev.ptb", 8)):
        lines = (demo / name).read_text().splitlines(keepends=True)
        Path(name).write_text("".join([line for line in lines if 150 < len(line) < 200][:count]))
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


def _write_run(stored, recipe, changes, run):
    """Train to the end in `run`, and store the folder as it was one step into the second epoch."""
    replace = os.replace

    def replace_and_store(source, target):
        replace(source, target)
        in_second_epoch = (run / "metrics.jsonl").exists()
        if Path(target).name == "checkpoint.safetensors" and in_second_epoch and not stored.exists():
            stored.mkdir()
            for name in _RUN_FILES:
                shutil.copy(run / name, stored)

    with patch("os.replace", replace_and_store):
        settings = _SHORT | _SMALL | changes
        finished = lveg.train("train.ptb", "dev.ptb", out=run, config=recipe, settings=settings, workers=1)
    expected = {"stored": answers_of(lveg.load(stored)), "finished": answers_of(finished), "losses": losses_of(run)}
    (stored / "answers.json").write_text(json.dumps(expected) + "\n")


def main(folder):
    Path(folder).mkdir(parents=True)
    os.chdir(folder)
    _write_inputs()
    for name, (recipe, changes) in RUNS.items():
        with tempfile.TemporaryDirectory() as scratch:
            _write_run(Path(name), recipe, changes, Path(scratch))


if __name__ == "__main__":
    main(sys.argv[1])
