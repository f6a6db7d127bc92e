"""The lexicon says which tags a word may take, with what fixed weight, and under which lexical rule.

A token names four rows of a table of tag counts: its own, that of its lower case, and those of its longest known
suffix and prefix. `candidates.py` turns them into weights.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, repeat

import numpy as np

from lveg.corpus.spelling import normalized, spellings
from lveg.grammar.candidates import Candidates, Smoothing, weigh_tags
from lveg.grammar.case import UNCASED, folded, has_telling_case, uncased
from lveg.grammar.signatures import shape
from lveg.grammar.tag_counts import Cell, Counted, TagCounts, TokenCounts, count_tags
from lveg.grammar.word_keys import ANY, FOLDED, SHAPE, WORD, prefix_keys, signature_key, suffix_keys
from lveg.limits import LONGEST_CACHED
from lveg.settings.sections import LexiconSettings

_NEW_WORDS_KEPT = 50_000


def distinct_words(sentences: Sequence[Sequence[str]]) -> tuple[list[str], np.ndarray]:
    """Return the distinct words in order of appearance, and an array [tokens] of each token's place among them."""
    tokens = list(chain.from_iterable(sentences))
    words = list(dict.fromkeys(tokens))
    number_of = dict(zip(words, range(len(words)), strict=True))
    return words, np.fromiter(map(number_of.__getitem__, tokens), np.int64, len(tokens))


class Lexicon:
    def __init__(self, keys: list[str], counts: TagCounts, english: bool, settings: LexiconSettings) -> None:
        self.keys = keys
        self.counts = counts
        self.english = english
        self.settings = settings
        word_keys = keys[1 : len(counts.rows) + 1]
        self.words = {key[1:]: number for number, key in enumerate(word_keys)}
        self._row_of = dict(zip(keys, range(len(keys)), strict=True))
        self._analysed: dict[str, Sequence[int]] = {}  # the rows of the new words met lately
        self._smoothing = Smoothing(
            word=settings.smoothing if settings.kind == "smoothed" else 0.0,
            affix=settings.affix_smoothing,
            prefix_weight=settings.prefix_weight,
            rare=settings.rare,
            floor=settings.floor,
            max_tags=settings.max_tags,
        )

    @classmethod
    def count(
        cls,
        tokens: TokenCounts,
        tag_count: int,
        settings: LexiconSettings,
        earlier: Counted | None = None,
    ) -> "Lexicon":
        keys, counts, english = count_tags(tokens, tag_count, settings, earlier)
        lexicon = cls(keys, counts, english, settings)
        for word, number in lexicon.words.items():
            row = number + 1
            counts.rows[number] = (row, row, -1, -1) if settings.kind == "paper" else lexicon._analyse(word, row)
        return lexicon

    def counted(self, new_tag: Sequence[int]) -> Counted:
        """Return the counts that the lexicon was made from, with each tag renumbered to `new_tag[tag]`."""
        counts = self.counts
        cells = zip(self._row_of_cell().tolist(), counts.tag.tolist(), counts.count.tolist(), strict=True)
        return Counted(
            cells=[Cell(key=self.keys[row], tag=new_tag[tag], times=round(times)) for row, tag, times in cells],
            english=self.english,
        )

    def rule_tags(self) -> np.ndarray:
        """Return each lexical rule's tag, as an array [lexical rules]."""
        defaults = np.arange(len(self.counts.total))
        return np.concatenate([defaults, self.counts.tag[self.counts.rule >= 0]])

    def rule_keys(self) -> list[str]:
        """Return each lexical rule's key in the table of tag counts."""
        defaults = [ANY] * len(self.counts.total)
        return defaults + [self.keys[row] for row in self._row_of_cell()[self.counts.rule >= 0]]

    def knows(self, word: str) -> bool:
        """Say whether the lexicon has the word in any spelling or case."""
        word = self.spell(word)
        return word in self.words or word.lower() in self.words or FOLDED + word.lower() in self._row_of

    def spell(self, word: str) -> str:
        """Return the word as the treebank spells it. A word that the treebank lacks is only normalized to NFC."""
        if word in self.words:
            return word
        if word.startswith(UNCASED):
            return UNCASED + self.spell(word.lstrip(UNCASED)).lower()
        for other in spellings(word):
            if other in self.words:
                return other
        return normalized(word)

    def read(self, words: Sequence[str]) -> Sequence[str]:
        """Return a sentence's words as the lexicon looks them up, which is uncased if their case says nothing."""
        is_by_sentence = self.settings.case == "by-sentence" and self.settings.kind == "smoothed"
        if not is_by_sentence or has_telling_case(words, self._chance_of_capital):
            return words
        return [uncased(word) for word in words]

    def candidates(
        self,
        sentences: Sequence[Sequence[str]],
        required: np.ndarray | None = None,
        *,
        leave_out: bool = False,
        every_tag: bool = False,
        floor: float = 1.0,
    ) -> Candidates:
        """Weigh the tags of every token, with the sentences end to end.

        Each token may take its `required` tag however unlikely it is. With `leave_out`, that tag is the token's own
        in the training data, and is taken out of the counts; else a model learns to trust a dictionary that is never
        wrong. With `every_tag`, no tag is ruled out. A `floor` that is lower than `lexicon.floor` takes its place.
        """
        sentences = list(map(self.read, sentences))
        if required is None and self.settings.kind == "smoothed":  # then a word is the same wherever it stands
            words, of_token = distinct_words(sentences)
            return self._weigh([words], None, leave_out, every_tag, floor).part(of_token)
        return self._weigh(sentences, required, leave_out, every_tag, floor)

    def candidates_of_words(self, words: Sequence[str], likely: Candidates | None = None) -> Candidates:
        """Weigh every tag for each of these words that were `read`, as if none of them opened a sentence.

        Any `likely` is filled too, with only the tags that `candidates` would allow.
        """
        rows = self._rows([[words[0], *words]])[1:]
        none_required = np.full(len(rows), -1, np.int32)
        if likely:
            weigh_tags(self.counts, rows, none_required, False, False, self._smoothing, likely)
        result = self._blank_candidates(len(rows))
        weigh_tags(self.counts, rows, none_required, False, True, self._smoothing, result)
        return result

    def tag_probabilities(self, candidates: Candidates) -> np.ndarray:
        """Return P(tag | word), as an array [tokens, tags]."""
        return candidates.weight * self.counts.total

    def _chance_of_capital(self, word: str) -> float:
        """Estimate how often the training text gives this word any capital. An unknown word gets even odds."""
        in_any_case = self._times_seen(FOLDED + word.lower())
        return (in_any_case - self._times_seen(WORD + word.lower()) + 0.5) / (in_any_case + 1)

    def _times_seen(self, key: str) -> float:
        if (row := self._row_of.get(key)) is None:
            return 0.0
        return float(self.counts.count[self.counts.first[row] : self.counts.first[row + 1]].sum())

    def _row_of_cell(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.keys)), np.diff(self.counts.first))

    def _weigh(
        self,
        sentences: Sequence[Sequence[str]],
        required: np.ndarray | None,
        leave_out: bool,
        every_tag: bool,
        floor: float,
    ) -> Candidates:
        rows = self._rows(sentences)
        smoothing = self._smoothing._replace(floor=min(floor, self.settings.floor))
        result = self._blank_candidates(len(rows))
        required = np.full(len(rows), -1, np.int32) if required is None else required.astype(np.int32)
        weigh_tags(
            self.counts, rows, required, leave_out and self.settings.kind == "smoothed", every_tag, smoothing, result
        )
        return result

    def _blank_candidates(self, tokens: int) -> Candidates:
        tags = len(self.counts.total)
        return Candidates(
            weight=np.empty((tokens, tags), np.float32),
            rule=np.empty((tokens, tags), np.int32),
            kept_anyway=np.empty(tokens, bool),
        )

    def _rows(self, sentences: Sequence[Sequence[str]]) -> np.ndarray:
        """Return each token's rows of the table, as an array [tokens, 4]: word, lower case, suffix and prefix."""
        words = list(chain.from_iterable(sentences))
        numbers = np.fromiter(map(self.words.get, words, repeat(-1)), np.int64, len(words))
        rows = self.counts.rows[numbers] if self.words else np.zeros((len(words), 4), np.int32)
        unknown = (numbers < 0).nonzero()[0].tolist()
        if unknown:
            sentence_starts = {0, *accumulate(map(len, sentences))}
            rows[unknown] = [self._rows_of_unknown(words[token], token in sentence_starts) for token in unknown]
        return rows

    def _rows_of_unknown(self, token: str, initial: bool) -> Sequence[int]:
        if known := self._analysed.get(token):
            return known
        has_one_spelling = token.isascii() and token.isalnum()
        word = token if has_one_spelling else self.spell(token)
        if word in self.words:
            return self.counts.rows[self.words[word]].tolist()
        if self.settings.kind == "paper":
            row = self._row_of.get(signature_key(word, initial, self.words, self.english), 0)
            return row, row, -1, -1
        if len(self._analysed) >= _NEW_WORDS_KEPT:
            self._analysed = {}
        rows = self._analyse(word, -1)
        if len(token) <= LONGEST_CACHED:
            self._analysed[token] = rows
        return rows

    def _analyse(self, word: str, own_row: int) -> tuple[int, int, int, int]:
        """Find a word's four rows of the table. This search is most of the cost of tagging a new word."""
        word_shape = shape(word)
        lower = folded(word)
        folded_row = self._row_of.get(FOLDED + lower, -1)
        shape_row = self._row_of.get(SHAPE + word_shape, 0)
        suffix_row = self._first_row(suffix_keys(word_shape, lower, self.settings.suffix), shape_row)
        prefix_row = self._first_row(prefix_keys(word_shape, lower, self.settings.prefix), shape_row)
        return folded_row if word.startswith(UNCASED) else own_row, folded_row, suffix_row, prefix_row

    def _first_row(self, keys: Iterator[str], otherwise: int) -> int:
        for key in keys:
            if row := self._row_of.get(key):
                return row
        return otherwise
