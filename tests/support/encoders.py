"""Tiny encoders of each kind, with random weights."""

import pytest
import torch
from tokenizers import Tokenizer, models, normalizers, pre_tokenizers, processors, trainers

from tests.support.toy import TREES

transformers = pytest.importorskip("transformers")

_SIZES = {
    "hidden_size": 8,
    "num_hidden_layers": 2,
    "num_attention_heads": 2,
    "intermediate_size": 12,
    "max_position_embeddings": 32,
    "initializer_range": 0.5,
    "hidden_dropout_prob": 0.1,
    "pad_token_id": 1,
}
_RELATIVE = {"relative_attention": True, "pos_att_type": ["p2c", "c2p"], "position_biased_input": False}
# By model type, its kind of tokenizer and what else it needs.
LAYOUTS = {
    "bert": ("wordpiece", {}),
    "roberta": ("bytes", {}),
    "xlm-roberta": ("unigram", {}),
    "camembert": ("unigram", {}),
    "electra": ("wordpiece", {"embedding_size": 4}),
    "deberta": ("bytes", _RELATIVE),
    "deberta-v2": ("unigram", _RELATIVE | {"position_buckets": 8}),
    "albert": ("unigram", {"embedding_size": 4}),
}


def tiny_tokenizer(kind, texts=None, size=32):
    common = {"special_tokens": ["<s>", "<pad>", "</s>", "<unk>"], "vocab_size": size, "show_progress": False}
    if kind == "wordpiece":
        tokenizer = Tokenizer(models.WordPiece(unk_token="<unk>"))
        tokenizer.normalizer = normalizers.BertNormalizer()
        tokenizer.pre_tokenizer = pre_tokenizers.BertPreTokenizer()
        trainer = trainers.WordPieceTrainer(**common | {"vocab_size": size + 13})
    elif kind == "bytes":
        tokenizer = Tokenizer(models.BPE())
        tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=True)
        trainer = trainers.BpeTrainer(**common)
    else:
        tokenizer = Tokenizer(models.Unigram())
        tokenizer.pre_tokenizer = pre_tokenizers.Metaspace()
        trainer = trainers.UnigramTrainer(unk_token="<unk>", **common)
    tokenizer.train_from_iterator(texts or [" ".join(tree.words()) for tree in TREES], trainer)
    tokenizer.post_processor = processors.TemplateProcessing("<s> $A </s>", special_tokens=[("<s>", 0), ("</s>", 2)])
    return transformers.PreTrainedTokenizerFast(tokenizer_object=tokenizer, unk_token="<unk>", pad_token="<pad>")


def save_tiny(layout, folder, **sizes):
    """Return transformers' tokenizer and model."""
    kind, changes = LAYOUTS[layout]
    tokenizer = tiny_tokenizer(kind)
    torch.manual_seed(0)
    config = transformers.AutoConfig.for_model(layout, vocab_size=len(tokenizer), **_SIZES | sizes, **changes)
    model = transformers.AutoModel.from_config(config).eval()
    embeddings = model.get_input_embeddings().weight
    embeddings.data = embeddings.data.half().float()  # as lveg stores them
    tokenizer.save_pretrained(folder)
    model.save_pretrained(folder)
    return tokenizer, model
