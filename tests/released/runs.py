"""Stored runs: how a release writes them, and what is asked of their models.

    python -m tests.released.runs tests/stored/format-N/RELEASE NAME...

writes those of `RUNS` with the installed lveg. Each release writes its own with its own copy of this file.
"""

import json
import os
import pickle
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import lveg
from lveg.models import archive

_DEMO = Path(lveg.__file__).parent / "demo"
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
_SPAN_STEPS = _SPANS | {"spans.batch_words": 40, "spans.learning_rate": 0.02}  # enough for a fault in them to show
_BPE = {"network.transformer": "bpe-encoder", "network.bfloat16": False}
_FIXED_LAYER = {"spans.layers": 1, "spans.transformer_rate": 0.2, "network.fixed_layers": 1}
_BOTH_INPUTS = {"network.vectors": "vectors.txt", "network.learning_rate": 0.1, "network.width": 4, "network.hidden": 4}
# What the release a467ac0 stores, beyond those.
A467AC0 = {
    "default": ("parser", _SPAN_STEPS),
    "spans-lagged": ("parser", _SPAN_STEPS | {"spans.layers": 1, "train.lag": 2}),
    "spans-fixed-layer": ("parser", _SPAN_STEPS | _BPE | _FIXED_LAYER),
    "network-bpe-vectors": ("parser-surface", _NETWORK | _BPE | _BOTH_INPUTS),
    "em-second-pass": ("parser-lvg-g", {"train.passes": 3}),
    "finished": ("parser", _SPAN_STEPS | {"spans.layers": 1}),
    "student": ("parser", _SPAN_STEPS | {"spans.layers": 1, "model.components": 1}),
}
_SMALL_TAGGER = {"model.components": 1, "model.dimension": 2}
_TWO_LAYERS_OF_THREE = {"network.encoder_layers": 2, "network.fixed_layers": 1}
# What format 3 stores in another way.
FORMAT_3 = {
    "stages": ("parser", _SPAN_STEPS | {"spans.layers": 1, "model.components": 1}),
    "stages-lagged": ("parser", _SPAN_STEPS | {"spans.layers": 1, "model.components": 1, "train.lag": 2}),
    "stages-fixed-encoder": ("parser-surface", _NETWORK | {"network.transformer": "encoder"}),
    "tokenizer": ("tagger", _SMALL_TAGGER | {"tokenizer.epochs": 6}),
    "annotator": ("parser", _SPAN_STEPS | {"spans.layers": 1, "model.components": 1, "annotator.epochs": 20}),
    "columns": ("tagger", _SMALL_TAGGER | {"data.column": "upos,lemma", "tokenizer.kind": "rules"}),
    "entities": ("tagger", _SMALL_TAGGER | {"tokenizer.kind": "rules"}),
    "compact-encoder": ("parser-large", _SPAN_STEPS | _SMALL_MEMBERS | _BPE | _TWO_LAYERS_OF_THREE),
}
RUNS = FORMAT_1 | FORMAT_2 | A467AC0 | FORMAT_3


class Stop(NamedTuple):
    """Where a run is stored."""

    epochs: int  # that the members have finished
    steps: int  # since then, or with no such epoch those of the span model


_FINISHED = Stop(epochs=_SHORT["train.epochs"], steps=0)
_STOPS = {
    "spans-in-training": Stop(epochs=0, steps=1),
    "spans-lagged": Stop(epochs=0, steps=7),
    "spans-fixed-layer": Stop(epochs=0, steps=7),
    "em-second-pass": Stop(epochs=1, steps=4),  # a pass has three
    "finished": _FINISHED,
    "stages-lagged": Stop(epochs=0, steps=7),
}
_RUN_FILES = ("config.toml", "data.json", "metrics.jsonl", "*.safetensors")
_SENTENCES = ["The dog saw the man with a boat .", "We like Zanzibar 's 12 unheard-of birds ."]
_CLEANED = [
    "(IP (CONJ and) (VBD saw) (NP (D a) (N zebu) (CP (C that) (IP (VBD fed) (NP (PRO us))))) (. .))",
    "(IP (NP (PRO we)) (VBD tried) (IP (TO to) (VB leave)) (. .))",
]
_RAW_TEXT = "L'ami du maire va au port. Puis il rentre ! Voit-il les 3,50 euros des voisins ?"


def changes_of(name):
    _, changes = RUNS[name]
    return _SHORT | _SMALL | changes


def stop_of(name):
    return _STOPS.get(name, Stop(epochs=1, steps=1))


def stop_in(progress):
    """Where a checkpoint of format 3 or later stands, unless that is within a later pass of an epoch."""
    if progress["stage"] == "members":
        return Stop(epochs=len(progress["metrics"]), steps=progress["step"] if progress["metrics"] else -1)
    return Stop(epochs=0, steps=progress["steps"])


def inputs_of(run):
    """The arguments of `lveg.train` that name a stored run's data, which lies beside it."""
    inputs = {"train": run.parent / "train.ptb", "dev": run.parent / "dev.ptb"}
    if run.name == "tokenizer":
        inputs = {"train": run.parent / "train.conllu", "dev": run.parent / "dev.conllu"}
    if run.name == "columns":
        inputs = {"train": run.parent / "lemmas.conllu", "dev": run.parent / "lemmas.conllu"}
    if run.name == "annotator":
        inputs = {"train": run.parent / "train.psd", "dev": run.parent / "dev.psd"}
    if run.name == "entities":
        inputs = {"train": run.parent / "entities.txt", "dev": run.parent / "entities.txt"}
    if run.name == "student":
        inputs["unlabelled"] = run.parent / "unlabelled.txt"
    return inputs


def needs_transformers(name):
    return "network.transformer" in changes_of(name)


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
    if "tokenizer" in model.record:
        best += [" ".join(sentence.words) for sentence in model.tokenize(_RAW_TEXT)]
    if "lemma" in model.settings.data.column:
        best += [" ".join(own["lemma"]) for own in model.tag_columns([_RAW_TEXT.split()])]
    if "annotator" in model.record:
        best += map(str, model.annotate(map(lveg.Tree.from_string, _CLEANED)))
    return {"best": best, "numbers": [round(number, 5) for number in numbers]}


def losses_of(folder):
    lines = (folder / "metrics.jsonl").read_text().splitlines()
    return [json.loads(line)["loss"] for line in lines]


def _write_trees():
    for name, count in (("train.ptb", 18), ("dev.ptb", 8)):
        lines = (_DEMO / name).read_text().splitlines(keepends=True)
        Path(name).write_text("".join([line for line in lines if 150 < len(line) < 200][:count]))


def _write_french():
    for name, count in (("train.conllu", 18), ("dev.conllu", 4)):
        blocks = (_DEMO / f"french-{name}").read_text("utf-8").split("\n\n")
        Path(name).write_text("".join(f"{block}\n\n" for block in blocks[:count]), "utf-8")


def _write_lemmas():
    """The demo has no lemmas, so these only drop a capital and a final s."""
    blocks = (_DEMO / "french-train.conllu").read_text("utf-8").split("\n\n")
    text = "".join(f"{block}\n\n" for block in blocks[:18])
    with_lemmas = re.sub(r"(?m)^(\d+\t([^\t]+)\t)_", lambda row: row[1] + row[2].lower().removesuffix("s"), text)
    Path("lemmas.conllu").write_text(with_lemmas, "utf-8")


def _write_entities():
    """The demo has no entities, so a determiner and the noun after it stand for one."""
    trees = list(lveg.read_trees(_DEMO / "train.ptb"))[:18]
    text = "\n".join("".join(map("{} {}\n".format, tree.words(), tree.tags())) for tree in trees)
    text = re.sub(r" DT\n(\S+) NN\n", r" B-THING\n\1 I-THING\n", text)
    Path("entities.txt").write_text(re.sub(r" (?![BI]-THING)\S+", " O", text))


def _write_annotated():
    lines = (_DEMO / "annotated.psd").read_text().splitlines(keepends=True)
    Path("train.psd").write_text("".join(lines[:18]))
    Path("dev.psd").write_text("".join(lines[18:22]))


def _write_unlabelled():
    trees = list(lveg.read_trees(_DEMO / "train.ptb"))
    Path("unlabelled.txt").write_text("".join(" ".join(tree.words()) + "\n" for tree in trees[-6:]))


def _write_vectors():
    Path("vectors.txt").write_text("the 1 0\ndog 0.5 -2\nboat -1 1\nzanzibar 2 2\n")


def _write_encoder():
    import torch
    import transformers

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


def _write_bpe_encoder():
    """Like RoBERTa. No test sentence fits in its window, and its weights are large enough for each layer to matter."""
    import tokenizers
    import torch
    import transformers

    torch.manual_seed(0)
    cutter = tokenizers.ByteLevelBPETokenizer()
    text = [" ".join(tree.words()) for tree in lveg.read_trees("train.ptb")]
    cutter.train_from_iterator(text, 290, special_tokens=["<s>", "<pad>", "</s>", "<unk>", "<mask>"])
    learned = json.loads(cutter.to_str())["model"]
    tokenizer = transformers.RobertaTokenizerFast(vocab=learned["vocab"], merges=list(map(tuple, learned["merges"])))
    config = transformers.RobertaConfig(
        vocab_size=len(tokenizer),
        hidden_size=4,
        num_hidden_layers=3,
        num_attention_heads=1,
        intermediate_size=4,
        max_position_embeddings=16,
        initializer_range=0.5,
    )
    assert all(len(tokenizer(sentence).input_ids) > config.max_position_embeddings for sentence in _SENTENCES)
    tokenizer.save_pretrained("bpe-encoder")
    transformers.RobertaModel(config).save_pretrained("bpe-encoder")


def _copy_run(run, stored):
    stored.mkdir()
    for pattern in _RUN_FILES:
        for file in run.glob(pattern):
            shutil.copy(file, stored)
    for name in ("teacher", "labelled"):
        if (run / name).exists():
            _copy_run(run / name, stored / name)


def _write_run(name, run):
    """Train to the end in `run`, and store the folder as it was at its stop. Every step writes a checkpoint."""
    stored = Path(name)
    stop = stop_of(name)
    replace = os.replace

    def replace_and_store(source, target):
        replace(source, target)
        is_checkpoint = Path(target) == run / "checkpoint.safetensors" and not stored.exists()
        if is_checkpoint and stop_in(archive.read(target, "checkpoint").header["progress"]) == stop:
            _copy_run(run, stored)

    recipe, _ = RUNS[name]
    with patch("os.replace", replace_and_store):
        finished = lveg.train(**inputs_of(stored), out=run, config=recipe, settings=changes_of(name), workers=1)
    if stop == _FINISHED:
        _copy_run(run, stored)
    elif "calibration_error" in finished.record:
        shutil.copy(run / "model.safetensors", stored / "finished.safetensors")
    if name == "default":
        (stored / "finished.pickle").write_bytes(pickle.dumps(finished))
    expected = {"finished": answers_of(finished), "losses": losses_of(run)}
    if (stored / "model.safetensors").exists():
        expected["stored"] = answers_of(lveg.load(stored))
    (stored / "answers.json").write_text(json.dumps(expected) + "\n")


def main(folder, *names):
    Path(folder).mkdir(parents=True)
    os.chdir(folder)
    writers = {
        "train.ptb": _write_trees,
        "train.conllu": _write_french,
        "lemmas.conllu": _write_lemmas,
        "entities.txt": _write_entities,
        "train.psd": _write_annotated,
        "unlabelled.txt": _write_unlabelled,
        "vectors.txt": _write_vectors,
        "encoder": _write_encoder,
        "bpe-encoder": _write_bpe_encoder,
    }
    named = {str(value) for name in names for value in (changes_of(name) | inputs_of(Path(name))).values()}
    for file, write in writers.items():
        if file in named:
            write()
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            _write_run(name, Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
