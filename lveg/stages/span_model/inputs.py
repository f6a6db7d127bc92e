"""Turn sentences into the inputs of the span model's network."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from lveg.grammar.candidates import Candidates
from lveg.grammar.grammar import Derivation, Grammar, tags_of
from lveg.grammar.lexicon import distinct_words
from lveg.limits import LONGEST_CACHED
from lveg.networks.spans.parameters import Inputs
from lveg.networks.vocabulary import Vocabulary

_WORDS_KEPT = 100_000


class InputMaker:
    def __init__(self, grammar: Grammar, metadata: dict[str, Any]) -> None:
        self._lexicon = grammar.lexicon
        self._vocabulary = Vocabulary(metadata["features"], letters=[])
        self._features: dict[str, tuple[int, ...]] = {}

    def for_parsing(self, sentences: Sequence[Sequence[str]]) -> Inputs:
        """Return inputs with one row for each distinct word."""
        words, of_token = distinct_words(list(map(self._lexicon.read, sentences)))
        features, beliefs = self.of_words(words, self._lexicon.candidates_of_words(words))
        lengths = np.array([len(words) for words in sentences])
        return Inputs(features=features, beliefs=beliefs, of_token=of_token, lengths=lengths)

    def of_words(self, words: list[str], every_tag: Candidates) -> tuple[np.ndarray, np.ndarray]:
        """Return the features and the beliefs of words that the lexicon has read and weighed."""
        return self._features_of(words), np.sqrt(self._lexicon.tag_probabilities(every_tag))

    def for_training(self, derivations: Sequence[Derivation]) -> Inputs:
        """Return inputs with one row for each token. Each token is left out of the lexicon's counts for its own row."""
        sentences = [derivation.words for derivation in derivations]
        tokens = list(chain.from_iterable(map(self._lexicon.read, sentences)))
        candidates = self._lexicon.candidates(sentences, tags_of(derivations), leave_out=True, every_tag=True)
        features, beliefs = self.of_words(tokens, candidates)
        return Inputs(
            features=features,
            beliefs=beliefs,
            of_token=np.arange(len(tokens)),
            lengths=np.array([len(words) for words in sentences]),
        )

    def _features_of(self, words: list[str]) -> np.ndarray:
        if len(self._features) > _WORDS_KEPT:
            self._features = {}
        known = self._features
        numbers = np.fromiter(
            chain.from_iterable([known.get(word) or self._new_features(word) for word in words]), np.int64
        )
        return numbers.reshape(len(words), -1)

    def _new_features(self, word: str) -> tuple[int, ...]:
        features = self._vocabulary.features_of(self._lexicon.spell(word))
        if len(word) <= LONGEST_CACHED:
            self._features[word] = features
        return features
