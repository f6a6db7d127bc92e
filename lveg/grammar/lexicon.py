"""Which tags a word may take, with what fixed weight, and under which lexical rule.

All evidence is a table of tag counts with one row for each *key*: a word, a lower-cased word, a shape, a shape with
an affix, or a signature. A token names four rows, and one kernel turns them into weights for both kinds of lexicon.
"""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import accumulate, chain, repeat
from typing import NamedTuple

import numpy as np

from lveg.corpus.spelling import spellings
from lveg.grammar.signatures import english_signature, looks_english, shape
from lveg.native.compile import inline, kernel
from lveg.settings import LexiconSettings

# A key is one of these marks followed by text. Row 0, with the key `ANY`, counts all rare words.
ANY, WORD, FOLDED, SHAPE, SUFFIX, PREFIX, SIGNATURE = "*wfhspg"


class TagCounts(NamedTuple):
    """A sparse table of tag counts by key."""

    first: np.ndarray  # [keys + 1] where each row starts
    tag: np.ndarray  # [cells]
    count: np.ndarray  # type: ignore[assignment]  # [cells]
    rule: np.ndarray  # [cells] the cell's own lexical rule, or -1. Rule t < tags is the default of tag t
    backoff: np.ndarray  # [keys] the more general row that an affix or a shape is smoothed toward, or -1
    total: np.ndarray  # [tags] tokens with each tag
    rows: np.ndarray  # [words, 4] each training word's rows: word, folded, suffix, prefix; -1 for none


class Candidates(NamedTuple):
    """The tags of a run of tokens."""

    weight: np.ndarray  # [tokens, tags] proportional to P(word | tag) for each token; 0 rules the tag out
    rule: np.ndarray  # [tokens, tags] the lexical rule whose learned weight multiplies it
    unaided: np.ndarray  # [tokens] whether the required tag would have been allowed anyway


def _affixes(word: str, settings: LexiconSettings) -> tuple[list[str], list[str]]:
    """The word's two chains of keys, each from its shape to its longest affix."""
    form, lower = shape(word), word.lower()
    general = SHAPE + form
    suffixes = [f"{SUFFIX}{form} {lower[-n:]}" for n in range(1, min(settings.suffix, len(lower)) + 1)]
    prefixes = [f"{PREFIX}{form} {lower[:n]}" for n in range(1, min(settings.prefix, len(lower)) + 1)]
    return [general, *suffixes], [general, *prefixes]


class Lexicon:
    def __init__(self, keys: list[str], counts: TagCounts, english: bool, settings: LexiconSettings) -> None:
        self.keys, self.counts, self.english, self.settings = keys, counts, english, settings
        self._row = dict(zip(keys, range(len(keys)), strict=True))
        self.words = {key[1:]: i for i, key in enumerate(keys[1 : len(counts.rows) + 1])}

    @classmethod
    def count(
        cls, sentences: Sequence[Sequence[str]], tags: Sequence[Sequence[int]], size: int, settings: LexiconSettings
    ) -> "Lexicon":
        """Count `size` kinds of tag over the training sentences."""
        typed: Counter[tuple[str, int, bool]] = Counter()
        for words, sentence_tags in zip(sentences, tags, strict=True):
            typed.update(zip(words, sentence_tags, [True] + [False] * (len(words) - 1), strict=True))
        tokens = [(unicodedata.normalize("NFC", word), tag, initial, n) for (word, tag, initial), n in typed.items()]
        frequency: Counter[str] = Counter()
        total = np.zeros(size, np.float32)
        for word, tag, _, n in tokens:
            frequency[word] += n
            total[tag] += n
        paper = settings.kind == "paper"
        english = settings.signatures == "english" or (settings.signatures == "auto" and looks_english(frequency))
        known = {word: None for word, n in frequency.items() if not paper or n > settings.rare}

        table: dict[str, defaultdict[int, int]] = defaultdict(lambda: defaultdict(int))
        for key in (ANY, *(WORD + word for word in known)):
            table[key] = defaultdict(int)
        backoff: dict[str, str] = {}
        for word, tag, initial, n in tokens:
            keys = [ANY] * (frequency[word] <= settings.rare)
            if paper:
                keys.append(WORD + word if word in known else _signature(word, initial, known, english))
            else:
                if keys:
                    chains = _affixes(word, settings)
                    for own in chains:
                        backoff.update(zip(own, [ANY, *own], strict=False))
                    keys += chains[0] + chains[1][1:]
                keys += [WORD + word, FOLDED + word.lower()]
            for key in keys:
                table[key][tag] += n
        if not table[ANY]:  # a corpus with no rare word says nothing about new ones
            table[ANY].update((tag, int(n)) for tag, n in enumerate(total) if n)

        least = {WORD: 1, SIGNATURE: 1} if paper else {FOLDED: settings.rule_count, SHAPE: settings.shape_rule_count}
        cells = [(tag, n, n >= least.get(key[0], np.inf)) for key, row in table.items() for tag, n in row.items()]
        tag_column, count_column, owned = np.array(cells, np.int32).T
        row = dict(zip(table, range(len(table)), strict=True))
        counts = TagCounts(
            first=np.cumsum([0, *map(len, table.values())]).astype(np.int32),
            tag=tag_column.copy(),
            count=count_column.astype(np.float32),
            rule=np.where(owned, size - 1 + np.cumsum(owned), -1).astype(np.int32),
            backoff=np.array([row.get(backoff.get(key, ""), -1) for key in table], np.int32),
            total=total,
            rows=np.zeros((len(known), 4), np.int32),
        )
        lexicon = cls(list(table), counts, english, settings)
        for i, word in enumerate(known):
            counts.rows[i] = (i + 1, i + 1, -1, -1) if paper else lexicon._analyse(word, i + 1)
        return lexicon

    def rule_tags(self) -> np.ndarray:
        """[lexical rules] each rule's tag."""
        return np.concatenate([np.arange(len(self.counts.total)), self.counts.tag[self.counts.rule >= 0]])

    def rule_keys(self) -> list[str]:
        """Each lexical rule's key."""
        rows = np.repeat(np.arange(len(self.keys)), np.diff(self.counts.first))
        return [ANY] * len(self.counts.total) + [self.keys[row] for row in rows[self.counts.rule >= 0]]

    def spell(self, word: str) -> str:
        """The word as the treebank spells it, if it does in any way."""
        if word in self.words:
            return word
        return next((other for other in spellings(word) if other in self.words), unicodedata.normalize("NFC", word))

    def _analyse(self, word: str, own: int) -> tuple[int, int, int, int]:
        """Find the last row that exists in each chain of `_affixes`. This is most of the cost of tagging a new word."""
        find, form, lower = self._row.get, shape(word), word.lower()
        suffix = prefix = find(SHAPE + form, 0)
        for n in range(min(self.settings.suffix, len(lower)), 0, -1):
            if row := find(f"{SUFFIX}{form} {lower[-n:]}"):
                suffix = row
                break
        for n in range(min(self.settings.prefix, len(lower)), 0, -1):
            if row := find(f"{PREFIX}{form} {lower[:n]}"):
                prefix = row
                break
        return own, find(FOLDED + lower, -1), suffix, prefix

    def _rows(self, sentences: Sequence[Sequence[str]]) -> np.ndarray:
        words = list(chain.from_iterable(sentences))
        index = np.fromiter(map(self.words.get, words, repeat(-1)), np.int64, len(words))
        rows = self.counts.rows[index] if self.words else np.zeros((len(words), 4), np.int32)
        initial, unknown = {0, *accumulate(map(len, sentences))}, np.flatnonzero(index < 0).tolist()
        if unknown:
            rows[unknown] = [self._unknown(words[i], i in initial) for i in unknown]
        return rows

    def _unknown(self, token: str, initial: bool) -> Sequence[int]:
        word = token if token.isascii() and token.isalnum() else self.spell(token)
        if word in self.words:
            return self.counts.rows[self.words[word]].tolist()
        if self.settings.kind == "paper":
            row = self._row.get(_signature(word, initial, self.words, self.english), 0)
            return row, row, -1, -1
        return self._analyse(word, -1)

    def candidates(
        self,
        sentences: Sequence[Sequence[str]],
        required: np.ndarray | None = None,
        *,
        leave_out: bool = False,
        every_tag: bool = False,
    ) -> Candidates:
        """Weigh the tags of every token, with the sentences end to end.

        Each token may take its `required` tag however unlikely it is. With `leave_out`, that tag is the token's own
        in the training data, and is taken out of the counts; else a model learns to trust a dictionary that is never
        wrong. With `every_tag`, no tag is ruled out.
        """
        rows, settings = self._rows(sentences), self.settings
        size = (len(rows), len(self.counts.total))
        result = Candidates(np.empty(size, np.float32), np.empty(size, np.int32), np.empty(len(rows), bool))
        smoothing = _Smoothing(
            settings.smoothing if settings.kind == "smoothed" else 0.0,
            settings.affix_smoothing,
            settings.prefix_weight,
            settings.rare,
            settings.floor,
            settings.max_tags,
        )
        required = np.full(len(rows), -1, np.int32) if required is None else required.astype(np.int32)
        _weigh(self.counts, rows, required, leave_out and settings.kind == "smoothed", every_tag, smoothing, result)
        return result


def _signature(word: str, initial: bool, known: dict[str, int] | dict[str, None], english: bool) -> str:
    return SIGNATURE + (english_signature(word, initial, known) if english else "unknown")


class _Smoothing(NamedTuple):
    word: float
    affix: float
    prefix_weight: float
    rare: int
    floor: float
    max_tags: int


@inline
def _smooth(counts: TagCounts, row: int, left_out: int, strength: float, belief: np.ndarray) -> None:
    """belief(t) <- (count(row, t) + strength * belief(t)) / (count(row) + strength), less one token of `left_out`."""
    seen = 0.0
    for cell in range(counts.first[row], counts.first[row + 1]):
        seen += counts.count[cell] - (counts.tag[cell] == left_out)
    if seen > 0:
        share = 1 / (seen + strength)
        for tag in range(len(belief)):
            belief[tag] *= strength * share
        for cell in range(counts.first[row], counts.first[row + 1]):
            belief[counts.tag[cell]] += (counts.count[cell] - (counts.tag[cell] == left_out)) * share


@inline
def _claim(counts: TagCounts, row: int, rule: np.ndarray) -> None:
    for cell in range(counts.first[row], counts.first[row + 1]):
        if counts.rule[cell] >= 0:
            rule[counts.tag[cell]] = counts.rule[cell]


@kernel
def _weigh(
    counts: TagCounts,
    rows: np.ndarray,
    required: np.ndarray,
    leave_out: bool,
    every_tag: bool,
    smoothing: _Smoothing,
    result: Candidates,
) -> None:
    """weight(t) = P(t | word) / count(t), which is P(word | t) up to a constant of the token."""
    tags = len(counts.total)
    beliefs, path = np.empty((4, tags)), np.empty(64, np.int64)
    belief, by_prefix, by_shape, other_case = beliefs[0], beliefs[1], beliefs[2], beliefs[3]
    for token in range(len(rows)):
        word, folded = rows[token, 0], rows[token, 1]
        own = required[token] if leave_out else -1
        rule = result.rule[token]
        seen = 0.0
        for tag in range(tags):
            rule[tag], other_case[tag] = tag, 0.0
            belief[tag] = by_prefix[tag] = by_shape[tag] = 1 / tags
        if word >= 0:
            for cell in range(counts.first[word], counts.first[word + 1]):
                seen += counts.count[cell]
                other_case[counts.tag[cell]] -= counts.count[cell]

        for side in range(2):
            depth, row = 0, rows[token, 2 + side]
            while row >= 0:
                path[depth], row, depth = row, counts.backoff[row], depth + 1
            for level in range(depth):
                row = path[depth - 1 - level]
                _smooth(counts, row, own if seen <= smoothing.rare else -1, smoothing.affix, beliefs[side])
                if side == 0 and level <= 1:
                    _claim(counts, row, rule)
                    for tag in range(tags):
                        by_shape[tag] = belief[tag]
        mass = 0.0
        for tag in range(tags):  # the prefix is a second witness, taken as independent of the suffix
            belief[tag] *= 1 + smoothing.prefix_weight * (by_prefix[tag] / by_shape[tag] - 1)
            mass += belief[tag]

        others = -seen
        if folded >= 0:
            _claim(counts, folded, rule)
            for cell in range(counts.first[folded], counts.first[folded + 1]):
                others += counts.count[cell]
                other_case[counts.tag[cell]] += counts.count[cell]
        for tag in range(tags):
            belief[tag] /= mass
            if others > 0:
                belief[tag] = (belief[tag] + other_case[tag] / others) / 2
        if word >= 0:
            _smooth(counts, word, own, smoothing.word, belief)

        least = 0.0
        for tag in range(tags):
            least = max(least, belief[tag] * smoothing.floor)
        while True:
            kept, weakest = 0, 1.0
            for tag in range(tags):
                if belief[tag] > least:
                    kept, weakest = kept + 1, min(weakest, belief[tag])
            if kept <= smoothing.max_tags:
                break
            least = weakest
        result.unaided[token] = belief[required[token]] > least
        for tag in range(tags):
            if belief[tag] > least or every_tag or tag == required[token] or kept == 0:
                result.weight[token, tag] = max(belief[tag], 1e-6) / counts.total[tag]
            else:
                result.weight[token, tag] = 0.0
