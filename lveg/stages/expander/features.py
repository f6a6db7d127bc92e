"""A candidate is a token with a rule that could expand it. Its features describe the token, its stem and context."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.corpus.spelling import normalized
from lveg.native.compile import kernel
from lveg.native.descriptions import Descriptions, hash_of
from lveg.stages.expander.rules import LONGEST_TOKEN, Rule, RuleFinder
from lveg.stages.tokenizer.atoms import case_of, fold
from lveg.stages.tokenizer.dictionary import Dictionary, spreads_of
from lveg.stages.tokenizer.logistic import Decisions
from lveg.weights.hashed import mix

# The dictionary's facts say that a string was a token of one word, the stem of an expansion, and an expanded token.
WAS_WHOLE, WAS_STEM, WAS_EXPANDED = range(3)

_KEY, _ENDING, _CASE, _CANDIDATES = range(4)  # the properties of a token
_RULE, _STEM = range(2)  # the first properties of a candidate
_OF_TOKEN = struct.Struct("4q")
_OF_CANDIDATE = struct.Struct("10q")
_CONTEXT_FEATURES = 13


class Candidates(NamedTuple):
    token: np.ndarray  # [candidates] ascending, among the tokens of all the sentences
    rule: np.ndarray  # [candidates]
    decisions: Decisions


def folded_token(token: str) -> str:
    return fold(normalized(token))


class CandidateFinder:
    def __init__(self, rules: Sequence[Rule], dictionary: Dictionary) -> None:
        self._rules = rules
        self._finder = RuleFinder(rules)
        self._dictionary = dictionary
        self._of_tokens = Descriptions(self._token_row)
        self._of_candidates = Descriptions(self._candidate_rows)

    def candidates(self, sentences: Sequence[Sequence[str]], visible: int) -> Candidates:
        tokens = [token for sentence in sentences for token in sentence]
        of_tokens = self._of_tokens.rows(tokens, _OF_TOKEN)
        of_candidates = self._of_candidates.rows(tokens, _OF_CANDIDATE)
        token = np.repeat(np.arange(len(tokens)), of_tokens[:, _CANDIDATES])
        sentence = np.repeat(np.arange(len(sentences)), [len(own) for own in sentences])
        features = _features(of_tokens, sentence, of_candidates, token, self._dictionary, visible)
        rule = of_candidates[:, _RULE].copy()
        return Candidates(token=token, rule=rule, decisions=Decisions.of(rule, features))

    def _token_row(self, token: str) -> bytes:
        text = folded_token(token[:LONGEST_TOKEN])
        candidates = len(self._of_candidates[token]) // _OF_CANDIDATE.size
        return _OF_TOKEN.pack(hash_of(text), hash_of(text[-2:]), case_of(token), candidates)

    def _candidate_rows(self, token: str) -> bytes:
        if len(token) > LONGEST_TOKEN:
            return b""
        text = folded_token(token)
        rows = []
        for number in self._finder.rules_for(text):
            stem = self._rules[number].stem_of(text)
            affixes = (stem[-1:], stem[-2:], stem[-3:], stem[-4:], stem[:1], stem[:2], stem[:3])
            rows.append(_OF_CANDIDATE.pack(number, hash_of(stem), *map(hash_of, affixes), min(len(stem), 8)))
        return b"".join(rows)


@kernel
def _features(
    tokens: np.ndarray,
    sentence_of: np.ndarray,
    candidates: np.ndarray,
    token_of: np.ndarray,
    dictionary: Dictionary,
    visible: int,
) -> np.ndarray:
    own = candidates.shape[1]
    features = np.empty((len(candidates), own + _CONTEXT_FEATURES), np.int64)
    for i in range(len(candidates)):
        token = token_of[i]
        is_first = token == 0 or sentence_of[token - 1] != sentence_of[token]
        is_last = token + 1 == len(tokens) or sentence_of[token + 1] != sentence_of[token]
        before = token if is_first else token - 1
        after = token if is_last else token + 1
        further = before if before == 0 or sentence_of[before - 1] != sentence_of[token] else before - 1
        key = tokens[token, _KEY]
        of_token = spreads_of(dictionary, key, visible)
        of_stem = spreads_of(dictionary, candidates[i, _STEM], visible)
        for column in range(own):
            features[i, column] = candidates[i, column]
        count = own
        for feature in (
            key,
            of_token,
            of_stem,
            mix(of_token, of_stem),
            mix(mix(tokens[token, _CASE], np.int64(is_first)), of_token),
            tokens[before, _KEY],
            tokens[after, _KEY],
            tokens[further, _KEY],
            tokens[before, _ENDING],
            tokens[after, _ENDING],
            mix(key, tokens[before, _KEY]),
            mix(key, tokens[after, _KEY]),
            mix(tokens[further, _KEY], tokens[before, _ENDING]),
        ):
            features[i, count] = feature
            count += 1
    return features
