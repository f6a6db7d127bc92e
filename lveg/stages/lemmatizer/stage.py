"""The lemmatizer's stage holds the corpus's words, with their tags and their lemmas."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from lveg.corpus.spelling import normalized
from lveg.corpus.tagged import BETWEEN_CELLS
from lveg.grammar.grammar import Grammar
from lveg.limits import LONGEST_CACHED
from lveg.models.stage import Batch, Stage, register_stage
from lveg.native.stored import check_array, is_texts, require
from lveg.settings.sections import Settings
from lveg.stages.lemmatizer.guessing import KnownWords, guessed_lemma

_WORDS_KEPT = 100_000

Entry = tuple[str, str, str]  # a word, its tag without the lemma, and the lemma


@register_stage("lemmatizer", writes="answers")
class Lemmatizer(Stage):
    """The metadata has the `words` and the `lemmas` of the entries, and the constants their `tags` and `counts`.

    A model that predicts lemmas `alone` has kinds of edit for its tags, and does not show those.
    """

    def __init__(self, grammar: Grammar, settings: Settings, metadata: Any, constants: dict[str, np.ndarray]) -> None:
        super().__init__(grammar, settings, metadata, constants)
        words = metadata["words"]
        lemmas = metadata["lemmas"]
        require(is_texts(words) and is_texts(lemmas) and len(words) == len(lemmas), "the lemmatizer's list of words")
        for name in ("tags", "counts"):
            check_array(constants[name], f"the lemmatizer's {name}", np.int32, (len(words),))
        require(bool(((constants["tags"] >= 0) & (constants["tags"] < len(grammar.tags))).all()), "a lemma's tag")
        self.is_alone = bool(metadata["alone"])
        self._remembered_lemma = lru_cache(_WORDS_KEPT)(self._lemma)

    @classmethod
    def of(cls, grammar: Grammar, settings: Settings, counts: Mapping[Entry, int], is_alone: bool) -> Self:
        entries = sorted(counts)
        metadata = {
            "words": [word for word, _, _ in entries],
            "lemmas": [lemma for _, _, lemma in entries],
            "alone": is_alone,
        }
        constants = {
            "tags": np.array([grammar.tag_number(tag) for _, tag, _ in entries], np.int32),
            "counts": np.array([counts[entry] for entry in entries], np.int32),
        }
        return cls(grammar, settings, metadata, constants)

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        return settings.task == "tag" and settings.data.has_lemmas

    @property
    def counts(self) -> Counter[Entry]:
        tags = [self.grammar.tags[tag] for tag in self.constants["tags"].tolist()]
        entries = zip(self.metadata["words"], tags, self.metadata["lemmas"], strict=True)
        return Counter(dict(zip(entries, self.constants["counts"].tolist(), strict=True)))

    def apply(self, batch: Batch) -> None:
        for place, (words, tagging) in enumerate(zip(batch.sentences, batch.answers, strict=True)):
            lemmas = list(map(self.lemma, words, tagging.tags))
            tags = lemmas if self.is_alone else list(map(BETWEEN_CELLS.join, zip(tagging.tags, lemmas, strict=True)))
            batch.answers[place] = tagging._replace(tags=tags)

    def lemma(self, word: str, tag: str) -> str:
        return self._remembered_lemma(word, tag) if len(word) <= LONGEST_CACHED else self._lemma(word, tag)

    def _lemma(self, word: str, tag: str) -> str:
        first_cell, _, _ = tag.partition(BETWEEN_CELLS)
        groups = [self._groups[key] for key in dict.fromkeys([first_cell, tag]) if key in self._groups]
        for spelling in (word, self.grammar.lexicon.spell(word)):
            for group in reversed(groups):
                if lemma := group.lemma_of(spelling):
                    return lemma
        return guessed_lemma(normalized(word), groups).replace(BETWEEN_CELLS, " ")

    @cached_property
    def _groups(self) -> dict[str, KnownWords]:
        """There is a group for each tag, and one for each first cell, such as a part of speech."""
        counts: dict[str, Counter[tuple[str, str]]] = defaultdict(Counter)
        for (word, tag, lemma), count in self.counts.items():
            first_cell, _, _ = tag.partition(BETWEEN_CELLS)
            for key in {first_cell, tag}:
                counts[key][word, lemma] += count
        return {key: KnownWords(sorted(own, key=own.__getitem__)) for key, own in counts.items()}
