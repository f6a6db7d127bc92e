"""Compute the features of the gaps between atoms, where a token may end, and between tokens, where a sentence may.

Gap i lies between pieces i - 1 and i. Tokens are described by the same properties as atoms are.
"""

import numpy as np

from lveg.corpus.styles import FINAL_STOPS
from lveg.native.compile import inline, kernel
from lveg.native.descriptions import hash_of
from lveg.stages.tokenizer.atoms import (
    CASE,
    KEY,
    KIND,
    LENGTH,
    LOWER,
    NO_CASE,
    PREFIX,
    PROPERTIES,
    SHAPE,
    SPACE,
    SUFFIX,
)
from lveg.stages.tokenizer.dictionary import ABSENT, Dictionary, entry_of, spread_of, spreads_of
from lveg.weights.hashed import mix

# The dictionary's facts say that a string was a token, was one in lower case, and had a capital within a sentence.
WAS_TOKEN, WAS_LOWER, WAS_CAPITAL = range(3)

STOPS = tuple(map(hash_of, sorted(FINAL_STOPS)))

_LONGEST_MATCH = 16  # atoms
_ATOM_FEATURES = 47
_TOKEN_FEATURES = 50
_FEWEST_IDLE_CAPITALS = 7
_CASE_WINDOW = 50  # tokens on each side
_BOTH_CASES = 3
_QUOTE = hash_of('"')
_COLONS = tuple(map(hash_of, ":;"))
_OPENING = hash_of("Ps")
_CLOSING = hash_of("Pe")
_PUNCTUATION = tuple(map(hash_of, ("Po", "Pd", "Ps", "Pe", "Pi", "Pf")))


@inline
def _at(pieces: np.ndarray, place: int, column: int) -> int:
    """Return a property of a piece, or -1 beyond either end of the text."""
    return pieces[place, column] if 0 <= place < len(pieces) else -1


@inline
def _ngram(pieces: np.ndarray, gap: int, column: int, first: int, last: int) -> int:
    """Hash a property of the pieces from `gap + first` through `gap + last`, with the other spaces between them."""
    hashed = _at(pieces, gap + first, column)
    for place in range(gap + first + 1, gap + last + 1):
        hashed = mix(hashed, _at(pieces, place, column) + (place != gap and _at(pieces, place, SPACE) > 0))
    return hashed


@inline
def _extended(key: int, atoms: np.ndarray, atom: int) -> int:
    """Return the key of a token with one more atom. A token of one atom has that atom's key."""
    return mix(key, atoms[atom, KEY] + atoms[atom, SPACE])


@inline
def _size_class(size: int) -> int:
    """Count exactly up to 4, and then by doublings up to 64."""
    if size <= 4:
        return size
    return 5 + (size > 8) + (size > 16) + (size > 32) + (size > 64)


@kernel
def keys_so_far(atoms: np.ndarray, begins_token: np.ndarray) -> np.ndarray:
    """Return for each atom the key of its token as far as that atom."""
    keys = np.empty(len(atoms), np.int64)
    for atom in range(len(atoms)):
        keys[atom] = atoms[atom, KEY] if begins_token[atom] else _extended(keys[atom - 1], atoms, atom)
    return keys


@kernel
def tokens_of(atoms: np.ndarray, begins_token: np.ndarray) -> np.ndarray:
    """Return the properties [tokens, PROPERTIES] of the tokens. The first atom must begin one."""
    tokens = np.empty((len(atoms), PROPERTIES), np.int64)
    token = -1
    size = 0
    for atom in range(len(atoms)):
        if begins_token[atom]:
            token += 1
            size = 0
            for column in range(PROPERTIES):
                tokens[token, column] = atoms[atom, column]
        else:
            tokens[token, KEY] = _extended(tokens[token, KEY], atoms, atom)
            tokens[token, SUFFIX] = atoms[atom, SUFFIX]
            tokens[token, LENGTH] += atoms[atom, LENGTH]
            if size < 3:
                tokens[token, SHAPE] = mix(tokens[token, SHAPE], atoms[atom, KIND])
        size += 1
    return tokens[: token + 1]


@kernel
def without_idle_capitals(atoms: np.ndarray) -> np.ndarray:
    """Return the atoms with every long run of capitalized words in lower case, as a headline's capitals say nothing."""
    result = atoms.copy()
    run_start = 0
    capitals = 0
    for end in range(len(atoms) + 1):
        if end < len(atoms) and atoms[end, CASE] != LOWER:
            capitals += atoms[end, CASE] != NO_CASE
            continue
        for atom in range(run_start, end if capitals >= _FEWEST_IDLE_CAPITALS else run_start):
            if atoms[atom, CASE] != NO_CASE:
                result[atom, CASE] = LOWER
                result[atom, KIND] += LOWER - atoms[atom, CASE]
                result[atom, SHAPE] += LOWER - atoms[atom, CASE]
        run_start = end + 1
        capitals = 0
    return result


@kernel
def atom_features(atoms: np.ndarray, gaps: np.ndarray, dictionary: Dictionary, visible: int) -> np.ndarray:
    """Return the features [gaps, features] of some gaps between atoms.

    They are n-grams of the atoms nearby, and the known tokens that end at the gap, begin at it or cover it (Neubig,
    Nakata and Mori 2011, https://aclanthology.org/P11-2093/).
    """
    # By gap: the length in atoms, and the key, of the longest known token that ends there, begins there or covers it.
    ending = np.zeros((len(atoms) + 1, 2), np.int64)
    beginning = np.zeros((len(atoms) + 1, 2), np.int64)
    covering = np.zeros((len(atoms) + 1, 2), np.int64)
    # By gap: the cost of cutting the text up to it into the fewest known tokens, and where the last of those begins.
    cost = np.full(len(atoms) + 1, 2**40)
    last_start = np.zeros(len(atoms) + 1, np.int64)
    cost[0] = 0
    for start in range(len(atoms)):
        if cost[start] + 3 < cost[start + 1]:  # an unknown atom
            cost[start + 1] = cost[start] + 3
            last_start[start + 1] = start
        key = atoms[start, KEY]
        for end in range(start + 1, min(start + _LONGEST_MATCH, len(atoms)) + 1):
            if end > start + 1:
                key = _extended(key, atoms, end - 1)
            entry = entry_of(dictionary, key)
            if entry == ABSENT:
                break
            if not spread_of(entry, WAS_TOKEN, visible):
                continue
            _keep_longest(beginning, start, end - start, key)
            _keep_longest(ending, end, end - start, key)
            for gap in range(start + 1, end):
                _keep_longest(covering, gap, end - start, mix(key, gap - start))
            if cost[start] + 2 < cost[end]:
                cost[end] = cost[start] + 2
                last_start[end] = start
    is_cut = np.zeros(len(atoms) + 1, np.int64)
    end = len(atoms)
    while end > 0:
        is_cut[end] = 1
        end = last_start[end]

    features = np.empty((len(gaps), _ATOM_FEATURES), np.int64)
    for i in range(len(gaps)):
        gap = gaps[i]
        row = features[i]
        count = _add_ngrams(atoms, gap, KEY, 3, 4, row, 0)
        count = _add_ngrams(atoms, gap, SHAPE, 2, 4, row, count)
        kind_before = atoms[gap - 1, KIND]
        kind_after = atoms[gap, KIND]
        further = mix(_at(atoms, gap + 1, KIND), _at(atoms, gap + 1, SPACE))
        ends = min(ending[gap, 0], 5)
        begins = min(beginning[gap, 0], 5)
        covers = min(covering[gap, 0], 5)
        for feature in (
            mix(kind_before, kind_after),
            mix(_ngram(atoms, gap, KIND, -2, 1), _at(atoms, gap + 2, SPACE)),
            mix(atoms[gap - 1, KEY], kind_after),
            mix(kind_before, atoms[gap, KEY]),
            mix(_ngram(atoms, gap, KEY, -1, 0), further),
            mix(mix(atoms[gap - 1, SHAPE], atoms[gap, KEY]), further),
            mix(atoms[gap - 1, SUFFIX], atoms[gap, KEY]),
            mix(atoms[gap - 1, KEY], atoms[gap, PREFIX]),
            mix(mix(atoms[gap - 1, SHAPE], min(ends, 2)), atoms[gap, KEY]),
            mix(mix(atoms[gap, SHAPE], min(begins, 2)), atoms[gap - 1, KEY]),
            mix(mix(atoms[gap, KEY], min(begins, 2)), mix(_at(atoms, gap + 1, KEY), min(covers, 1))),
            mix(ends, begins),
            mix(mix(ends, begins), covers),
            mix(covers, is_cut[gap]),
            mix(mix(is_cut[gap - 1], is_cut[gap]), mix(is_cut[gap + 1], min(covers, 1))),
            mix(mix(kind_before, kind_after), mix(min(ends, 2), mix(min(begins, 2), min(covers, 1)))),
            ending[gap, 1],
            beginning[gap, 1],
            covering[gap, 1],
        ):
            row[count] = feature
            count += 1
    return features


@inline
def _keep_longest(longest: np.ndarray, gap: int, length: int, key: int) -> None:
    if length > longest[gap, 0]:
        longest[gap, 0] = length
        longest[gap, 1] = key


@inline
def _add_ngrams(pieces: np.ndarray, gap: int, column: int, reach: int, longest: int, row: np.ndarray, at: int) -> int:
    """Write every n-gram within `reach` of the gap into the row from `at` on, and return the place after them."""
    for first in range(-reach, reach):
        for last in range(first, min(first + longest, reach)):
            row[at] = _ngram(pieces, gap, column, first, last)
            at += 1
    return at


@kernel
def token_classes(tokens: np.ndarray) -> np.ndarray:
    """Class each gap between tokens by its space, the punctuation before it, and whether both cases occur nearby."""
    classes = np.empty(len(tokens) - 1, np.int64)
    for gap in range(1, len(tokens)):
        follows_stop = tokens[gap - 1, SUFFIX] in STOPS
        follows_punctuation = tokens[gap - 1, KIND] in _PUNCTUATION
        has_both_cases = _cases_near(tokens, gap) == _BOTH_CASES
        classes[gap - 1] = tokens[gap, SPACE] + 2 * has_both_cases + 4 * (2 if follows_stop else follows_punctuation)
    return classes


@kernel
def token_features(tokens: np.ndarray, dictionary: Dictionary, visible: int) -> np.ndarray:
    """Return the features [tokens - 1, features] of all the gaps between tokens."""
    size = len(tokens)
    usage = np.empty(size, np.int64)  # a token's case, with the cases in which the dictionary has it
    for token in range(size):
        usage[token] = 4 * spreads_of(dictionary, tokens[token, KEY], visible) + tokens[token, CASE]
    until_stop = np.zeros(size + 1, np.int64)  # tokens
    until_space = np.zeros(size + 1, np.int64)
    for token in range(size - 1, -1, -1):
        until_stop[token] = 0 if tokens[token, SUFFIX] in STOPS else until_stop[token + 1] + 1
        until_space[token] = 1 if _at(tokens, token + 1, SPACE) else until_space[token + 1] + 1

    features = np.empty((size - 1, _TOKEN_FEATURES), np.int64)
    after_stop = 0  # the first token after the last stop before the gap's own
    after_space = 0
    last_mark = -1  # the key of the last punctuation before the gap's own that may end a clause
    quotes = 0  # since that stop
    brackets = 0  # likewise, those that are still open
    for gap in range(1, size):
        if gap > 1 and tokens[gap - 2, SUFFIX] in STOPS:
            after_stop = gap - 1
        if gap > 1 and (tokens[gap - 2, KEY] in STOPS or tokens[gap - 2, KEY] in _COLONS):
            last_mark = mix(tokens[gap - 2, KEY], tokens[gap - 1, CASE])
        if tokens[gap - 1, SPACE]:
            after_space = gap - 1
        quotes += tokens[gap - 1, KEY] == _QUOTE
        brackets = max(brackets + int(tokens[gap - 1, KIND] == _OPENING) - int(tokens[gap - 1, KIND] == _CLOSING), 0)
        if gap - after_stop == 3:
            quotes = tokens[gap - 1, KEY] == _QUOTE
            brackets = int(tokens[gap - 1, KIND] == _OPENING)
        row = features[gap - 1]
        count = _add_ngrams(tokens, gap, KEY, 2, 3, row, 0)
        count = _add_ngrams(tokens, gap, SHAPE, 2, 4, row, count)
        before = tokens[gap - 1, KEY]
        after = tokens[gap, KEY]
        kinds = _ngram(tokens, gap, KIND, -1, 0)
        cases = _cases_near(tokens, gap)
        since_stop = _size_class(gap - after_stop)
        for feature in (
            _at(tokens, gap - 3, KEY),
            _at(tokens, gap + 2, KEY),
            kinds,
            _ngram(tokens, gap, KIND, -3, 2),
            mix(before, tokens[gap, KIND]),
            mix(tokens[gap - 1, KIND], mix(after, tokens[gap, CASE])),
            mix(after, mix(tokens[gap, CASE], cases)),
            mix(_ngram(tokens, gap, KEY, -2, -1), tokens[gap, KIND]),
            mix(_ngram(tokens, gap, KEY, -1, 0), mix(_at(tokens, gap + 1, KIND), _at(tokens, gap + 1, SPACE))),
            mix(tokens[gap - 1, SUFFIX], tokens[gap, KIND]),
            mix(usage[gap], cases),
            mix(usage[gap], before),
            usage[gap] % 64,
            mix(usage[gap - 1], tokens[gap, CASE]),
            mix(usage[gap], usage[gap - 1]),
            mix(usage[gap], usage[min(gap + 1, size - 1)]),
            mix(mix(usage[gap], usage[gap - 1]), usage[min(gap + 1, size - 1)]),
            mix(usage[max(gap - 2, 0)], mix(before, tokens[gap, KIND])),
            mix(kinds, cases),
            mix(kinds, _size_class(gap)),
            mix(kinds, _size_class(size - gap)),
            mix(since_stop, tokens[gap, KIND]),
            mix(_size_class(until_stop[gap]), tokens[gap, KIND]),
            mix(tokens[after_stop, KEY], min(since_stop, 5)),
            _size_class(gap - after_space),
            _size_class(until_space[gap]),
            tokens[after_space, KEY],
            mix(last_mark, mix(before, tokens[gap, CASE])),
            mix(mix(usage[gap], tokens[gap - 1, SHAPE]), _size_class(until_stop[gap])),
            mix(quotes % 2, mix(before == _QUOTE, after == _QUOTE)),
            mix(min(brackets, 1), tokens[gap, KIND]),
        ):
            row[count] = feature
            count += 1
    return features


@inline
def _cases_near(tokens: np.ndarray, gap: int) -> int:
    """Say, as two bits, whether any token near the gap is in lower case, and whether any other has a capital."""
    cases = 0
    for token in range(max(gap - _CASE_WINDOW, 0), min(gap + _CASE_WINDOW, len(tokens))):
        if token != gap and tokens[token, CASE] != NO_CASE:
            cases |= 1 if tokens[token, CASE] == LOWER else 2
            if cases == _BOTH_CASES:
                break
    return cases
