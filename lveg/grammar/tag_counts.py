"""The lexicon's evidence is a table of tag counts, with one row for each key of `word_keys.py`."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lveg.corpus.spelling import normalized
from lveg.grammar.case import folded, uncased
from lveg.grammar.signatures import looks_english, shape
from lveg.grammar.word_keys import ANY, FOLDED, SHAPE, SIGNATURE, WORD, prefix_keys, signature_key, suffix_keys
from lveg.settings.sections import LexiconSettings

# Tokens are counted by their word, their tag, and whether they opened their sentence.
TokenCounts = Mapping[tuple[str, int, bool], int]


class TagCounts(NamedTuple):
    """The table is sparse. Row 0 has the key `ANY`, and the known words follow it.

    The model file stores these fields by name.
    """

    first: np.ndarray  # [keys + 1] where each row starts
    tag: np.ndarray  # [cells]
    count: np.ndarray  # type: ignore[assignment]  # [cells]
    rule: np.ndarray  # [cells] the cell's own lexical rule, or -1. Rule t < tags is the default of tag t
    backoff: np.ndarray  # [keys] the more general row that an affix or a shape is smoothed toward, or -1
    total: np.ndarray  # [tags] tokens with each tag
    rows: np.ndarray  # [words, 4] each known word's rows: word, folded, suffix, prefix; -1 for none


class Cell(NamedTuple):
    key: str
    tag: int
    times: int


class Counted(NamedTuple):
    """These counts stand for a lexicon's corpus once that is gone.

    Each token of the corpus is counted in the row of its word, or else in that of its signature.
    """

    cells: list[Cell]
    english: bool


class _Token(NamedTuple):
    word: str
    tag: int
    initial: bool  # whether it opens its sentence
    times: int


def count_tags(
    seen: TokenCounts,
    tag_count: int,
    settings: LexiconSettings,
    earlier: Counted | None = None,
) -> tuple[list[str], TagCounts, bool]:
    """Return the keys, their table with its `rows` left blank, and whether the signatures are those of English."""
    earlier_cells = earlier.cells if earlier else []
    tokens = [
        _Token(word=key[1:], tag=tag, initial=False, times=times) for key, tag, times in earlier_cells if key[0] == WORD
    ]
    tokens += [
        _Token(word=normalized(word), tag=tag, initial=initial, times=times)
        for (word, tag, initial), times in seen.items()
    ]
    frequency: Counter[str] = Counter()
    in_any_case: Counter[str] = Counter()
    total = np.zeros(tag_count, np.float32)
    for token in tokens:
        frequency[token.word] += token.times
        in_any_case[token.word.lower()] += token.times
        total[token.tag] += token.times
    english = settings.signatures == "english" or (settings.signatures == "auto" and looks_english(frequency))
    if earlier:
        english = earlier.english
    as_in_paper = settings.kind == "paper"
    known = dict.fromkeys(word for word, times in frequency.items() if not as_in_paper or times > settings.rare)

    table: defaultdict[str, defaultdict[int, int]] = defaultdict(lambda: defaultdict(int))
    for key in (ANY, *(WORD + word for word in known)):
        table[key] = defaultdict(int)
    backoff: dict[str, str] = {}
    for word, tag, initial, times in tokens:
        is_rare = frequency[word] <= settings.rare
        keys = [ANY] if is_rare else []
        if as_in_paper:
            keys.append(WORD + word if word in known else signature_key(word, initial, known, english))
        else:
            forms = [word] if is_rare else []
            if settings.case == "by-sentence" and in_any_case[word.lower()] <= settings.rare:
                forms.append(uncased(word))
            for form in dict.fromkeys(forms):
                toward = _backoff_of(form, settings)
                backoff.update(toward)
                keys += toward
            keys += [WORD + word, FOLDED + word.lower()]
        for key in keys:
            table[key][tag] += times
    for key, tag, times in earlier_cells:
        if key[0] == SIGNATURE:
            table[key][tag] += times
            table[ANY][tag] += times
            total[tag] += times
    if not table[ANY]:  # a corpus with no rare word says nothing about new ones
        table[ANY].update((tag, int(times)) for tag, times in enumerate(total) if times)

    # A cell has a lexical rule of its own if its kind of key can have one, and it was seen this often.
    if as_in_paper:
        least = {WORD: 1, SIGNATURE: 1}
    else:
        least = {FOLDED: settings.rule_count, SHAPE: settings.shape_rule_count}
    cells = []
    for key, row in table.items():
        cells += [(tag, times, times >= least.get(key[0], math.inf)) for tag, times in row.items()]
    cell_tags, cell_counts, has_rule = np.array(cells, np.int32).T
    row_of = {key: number for number, key in enumerate(table)}
    counts = TagCounts(
        first=np.cumsum([0, *map(len, table.values())]).astype(np.int32),
        tag=cell_tags.copy(),
        count=cell_counts.astype(np.float32),
        rule=np.where(has_rule, tag_count - 1 + np.cumsum(has_rule), -1).astype(np.int32),
        backoff=np.array([row_of[backoff[key]] if key in backoff else -1 for key in table], np.int32),
        total=total,
        rows=np.zeros((len(known), 4), np.int32),
    )
    return list(table), counts, english


def _backoff_of(word: str, settings: LexiconSettings) -> dict[str, str]:
    """Map each key of a rare word's shape and affixes, shortest first, to the more general key that it backs off to."""
    word_shape = shape(word)
    shape_key = SHAPE + word_shape
    toward = {shape_key: ANY}
    for affix_keys, longest in ((suffix_keys, settings.suffix), (prefix_keys, settings.prefix)):
        longest_first = list(affix_keys(word_shape, folded(word), longest))
        for general, specific in pairwise([shape_key, *reversed(longest_first)]):
            toward[specific] = general
    return toward
