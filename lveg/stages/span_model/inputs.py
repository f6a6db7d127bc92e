"""Turn sentences into the inputs of the span model's network."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from lveg.grammar.candidates import Candidates
from lveg.grammar.grammar import Derivation, Grammar, tags_of
from lveg.grammar.lexicon import distinct_words
from lveg.networks.spans.parameters import Inputs
from lveg.networks.vocabulary import Vocabulary


class InputMaker:
    def __init__(self, grammar: Grammar, metadata: dict[str, Any]) -> None:
        self._lexicon = grammar.lexicon
        self._vocabulary = Vocabulary(metadata["features"], letters=[])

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
        words, of_token = distinct_words([tokens])
        features = self._features_of(words)[of_token]
        beliefs = np.sqrt(self._lexicon.tag_probabilities(candidates))
        return Inputs(
            features=features,
            beliefs=beliefs,
            of_token=np.arange(len(tokens)),
            lengths=np.array([len(words) for words in sentences]),
        )

    def _features_of(self, words: list[str]) -> np.ndarray:
        features = map(self._vocabulary.features_of, map(self._lexicon.spell, words))
        return np.fromiter(chain.from_iterable(features), np.int64).reshape(len(words), -1)
