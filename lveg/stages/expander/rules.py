"""A rule expands any token that has its head and its tail, and keeps the stem between those.

The rule for `dámelo` has the tail `ámelo`, and puts `a`, a break, `me`, a break and `lo` after the stem. The rule for
IcePaHC's `hesturinn` has the tail `inn`, and puts `$`, a break and `$inn` there. Rules are in lower case.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

from lveg.corpus.split_words import MARKS
from lveg.stages.tokenizer.atoms import fold

BREAK = "\t"  # between two words
LONGEST_TOKEN = 100  # a longer one is never expanded


class Expansion(NamedTuple):
    """An expansion is a token with its words, both folded."""

    token: str
    words: str  # with a BREAK between each two
    are_tokens: bool  # whether the words are tokens in their own right, as `do` and `n't` are in some corpora


class Rule(NamedTuple):
    """The model file stores these fields in order."""

    head: str
    tail: str
    before: str  # in place of the head
    after: str  # in place of the tail
    has_stem: bool  # if not, the rule is for just the token that is its head
    are_tokens: bool

    def stem_of(self, token: str) -> str:
        return token[len(self.head) : len(token) - len(self.tail)]

    def expansion(self, token: str) -> Expansion:
        return Expansion(token, self.before + self.stem_of(token) + self.after, self.are_tokens)

    def words(self, token: str) -> list[str]:
        """Expand a token as it was typed. The words have its own characters, or where they differ its case."""
        words = self.expansion(fold(token)).words
        if typed := _with_characters_of(token, words):
            return typed.split(BREAK)
        if token.isupper() and len(token) > 1:
            words = words.upper()
        return (words[0].upper() + words[1:] if token[0].isupper() else words).split(BREAK)

    @property
    def is_sound(self) -> bool:
        """Say whether the rule gives no empty word, and, if the words are to be tokens, gives the token's own text."""
        if list(map(type, self)) != [str] * 4 + [bool] * 2:
            return False
        stem = "x" * self.has_stem
        words = (self.before + stem + self.after).split(BREAK)
        keeps_text = "".join(words) == self.head + stem + self.tail
        return all(word and word == word.strip() for word in words) and (keeps_text or not self.are_tokens)


def induce_rules(expansions: Iterable[Expansion]) -> dict[Expansion, Rule]:
    """Explain each distinct expansion by the rule that explains most others too, or else by a rule for it alone."""
    possible = {expansion: set(_rules_for(expansion)) for expansion in expansions}
    uses = Counter(rule for rules in possible.values() for rule in rules)
    chosen = {}
    for expansion, rules in possible.items():
        token, words, are_tokens = expansion
        alone = Rule(head=token, tail="", before=words, after="", has_stem=False, are_tokens=are_tokens)
        rule = max((rule for rule in sorted(rules) if uses[rule] > 1), key=uses.__getitem__, default=alone)
        if rule.is_sound:
            chosen[expansion] = rule
    return chosen


class RuleFinder:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self._rules = rules
        self._by_token: dict[str, list[int]] = defaultdict(list)
        self._by_tail: dict[str, dict[str, list[int]]] = defaultdict(dict)  # and then by the head's first letter
        for number, rule in enumerate(rules):
            own = self._by_tail[rule.tail].setdefault(rule.head[:1], []) if rule.has_stem else self._by_token[rule.head]
            own.append(number)
        self._tail_lengths = sorted(set(map(len, self._by_tail)))

    def rules_for(self, token: str) -> list[int]:
        """Return the numbers of the rules that could expand a folded token."""
        found = list(self._by_token.get(token, ()))
        size = len(token)
        for length in self._tail_lengths:
            by_head = self._by_tail.get(token[size - length :]) if length < size else None
            for number in sorted([*by_head.get("", ()), *by_head.get(token[0], ())]) if by_head else ():
                rule = self._rules[number]
                if token.startswith(rule.head) and (stem := rule.stem_of(token)) and stem == stem.strip():
                    found.append(number)
        return found


def _rules_for(expansion: Expansion) -> Iterator[Rule]:
    """Yield a rule for each word that could hold the stem, which is the longest part that it shares with the token."""
    token = expansion.token
    start = 0
    for word in expansion.words.split(BREAK):
        in_token, in_word, size = SequenceMatcher(None, token, word, autojunk=False).find_longest_match()
        if 2 * size > len(word.strip(MARKS)) or size > 1:
            yield Rule(
                head=token[:in_token],
                tail=token[in_token + size :],
                before=expansion.words[: start + in_word],
                after=expansion.words[start + in_word + size :],
                has_stem=True,
                are_tokens=expansion.are_tokens,
            )
        start += len(word) + len(BREAK)


def _with_characters_of(token: str, words: str) -> str:
    """Return the words in the token's own characters, or the empty string if they add more than breaks and marks."""
    folded = fold(token)
    typed = []
    used = 0
    for character in words:
        if folded.startswith(character, used):
            typed.append(token[used])
            used += 1
        elif character in BREAK + MARKS:
            typed.append(character)
        else:
            return ""
    return "".join(typed) if used == len(token) else ""
