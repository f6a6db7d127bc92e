"""The tokenizer's stage holds the weights of its two decisions, and its dictionary."""

import re
from itertools import pairwise
from typing import Any

import numpy as np

from lveg.corpus.written import parts_of
from lveg.formats.english.tokens import ADDRESS
from lveg.formats.tokenizer import Split, without_final_space
from lveg.grammar.grammar import Grammar
from lveg.models.stage import Batch, Stage, register_stage
from lveg.native.stored import is_texts, require
from lveg.settings.sections import Settings
from lveg.stages.tokenizer.atoms import EMOJI, KEY, SPACE, Atoms, atoms_of
from lveg.stages.tokenizer.dictionary import ALL_FOLDS, Dictionary
from lveg.stages.tokenizer.features import (
    STOPS,
    atom_features,
    token_classes,
    token_features,
    tokens_of,
    without_idle_capitals,
)
from lveg.stages.tokenizer.logistic import Decisions, blank_weights
from lveg.stages.tokenizer.passages import LONG_WITHOUT_STOP
from lveg.stages.tokenizer.settings import TokenizerSettings

_ADDRESS = re.compile(rf"(?<![\w.+-]){ADDRESS}", re.ASCII)
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_MARGIN = 300  # characters: a decision this close to the end of an unfinished text waits for more of it


@register_stage("tokenizer", writes="tokens")
class LearnedTokenizer(Stage):
    """The metadata has each table's `bits`, the `scripts` that it knows, and whether a token `has_inner_spaces`.

    It also says whether the corpus `had_raw_text`, and whether it `has_stops` after most sentences. Its `origin` names
    the model that it was taken from, if any.
    """

    def __init__(self, grammar: Grammar, settings: Settings, metadata: Any, constants: dict[str, np.ndarray]) -> None:
        super().__init__(grammar, settings, metadata, constants)
        are_flags = all(type(metadata[key]) is bool for key in ("had_raw_text", "has_inner_spaces", "has_stops"))
        require(are_flags and is_texts(metadata["scripts"]) and is_texts([metadata["origin"]]), "the tokenizer")
        self.dictionary = Dictionary.stored_in(constants)
        self.tables = {name: blank_weights(metadata["bits"][name]) for name in ("tokens", "sentences")}

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        return settings.of(TokenizerSettings).kind != "rules"

    @property
    def description(self) -> str:
        source = "raw text" if self.metadata["had_raw_text"] else "words"
        return f"a tokenizer that is learned from the corpus's {source}"

    def apply(self, batch: Batch) -> None:
        batch.tokens = self.split(*batch.text)

    def split(self, text: str, is_whole: bool = True) -> Split:
        """Cut a text into sentences of tokens. If it is not whole, leave its last sentences for when more has come."""
        trimmed = without_final_space(text)
        if not trimmed:
            return Split(sentences=[], used=len(text))
        atoms = atoms_of(trimmed)
        begins_token, open_gaps = self.fixed_gaps(trimmed, atoms)
        begins_token[open_gaps] = self.token_decisions(atoms, open_gaps).logits(self.tables["tokens"]) > 0
        ends_sentence = self.sentence_decisions(atoms, begins_token).logits(self.tables["sentences"]) > 0
        token_ends = atoms.ends[np.append(begins_token[1:], True)]
        sentence_ends = np.flatnonzero(np.append(ends_sentence, True)) + 1
        used = len(text)
        if not is_whole:
            settled = max(int(np.searchsorted(token_ends, len(text) - _MARGIN)), 1)
            sentence_ends = sentence_ends[sentence_ends <= settled]
            if not len(sentence_ends):
                sentence_ends = np.array([settled])
            used = int(token_ends[sentence_ends[-1] - 1])
        tokens = [" ".join(parts_of(text[start:end])) for start, end in pairwise([0, *token_ends.tolist()])]
        return Split(sentences=[tokens[start:end] for start, end in pairwise([0, *sentence_ends.tolist()])], used=used)

    def fixed_gaps(self, text: str, atoms: Atoms) -> tuple[np.ndarray, np.ndarray]:
        """Say for each atom whether it must begin a token, and list the gaps that are left to be decided.

        Few corpora teach it, so an emoji is always a token by itself, and a web or mail address is never split.
        """
        is_emoji = atoms.properties[:, EMOJI] > 0
        begins_token = is_emoji.copy()
        begins_token[1:] |= is_emoji[:-1]
        begins_token[0] = True
        if not self.metadata["has_inner_spaces"]:
            begins_token |= atoms.properties[:, SPACE] > 0
        is_open = ~begins_token
        if "@" in text or "://" in text or "www." in text:
            for address in _ADDRESS.finditer(_NOT_ASCII.sub(" ", text)):
                first, last = np.searchsorted(atoms.ends, [address.start() + 1, address.end()])
                is_open[first + 1 : last + 1] = False
        return begins_token, np.flatnonzero(is_open)

    def token_decisions(self, atoms: Atoms, gaps: np.ndarray, visible: int = ALL_FOLDS) -> Decisions:
        features = atom_features(without_idle_capitals(atoms.properties), gaps, self.dictionary, visible)
        return Decisions.of(atoms.properties[gaps, SPACE], features)

    def sentence_decisions(self, atoms: Atoms, begins_token: np.ndarray, visible: int = ALL_FOLDS) -> Decisions:
        """Text that does without stops has weights of its own, or those would cut ordinary sentences at any capital."""
        tokens = tokens_of(atoms.properties, begins_token)
        may_lack_stops = self.metadata["has_stops"] and len(tokens) > LONG_WITHOUT_STOP
        lacks_stops = may_lack_stops and not (tokens[:, KEY, None] == STOPS).any()
        return Decisions.of(token_classes(tokens), token_features(tokens, self.dictionary, visible), int(lacks_stops))
