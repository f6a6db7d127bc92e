"""Pair gold sentences with guesses, or name the first sentence that differs."""

import unicodedata
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import TypeVar

from lveg.corpus.spelling import spellings
from lveg.corpus.tree import Tree, escape
from lveg.errors import InputError
from lveg.formats.format import Sentence, TreeEntry
from lveg.formats.lines import SPACE, Source, files_of, name_of, numbered_lines
from lveg.metrics.parameters import NO_BRACKET

Placed = TypeVar("Placed", TreeEntry, Sentence)


class MismatchError(InputError):
    """The guess does not have the gold's words, or not its text."""

    def __init__(self, cause: str, file: str, line: int, agreed: int = 0) -> None:
        super().__init__(cause, file, line)
        self.agreed = agreed  # the gold sentences before the difference


def line_by_line(entries: list[TreeEntry], source: Source, encoding: str | None) -> list[TreeEntry] | None:
    """Return an entry for each line of the source, as EVALB reads it.

    An empty line has no tree, and several top nodes on a line are one sentence. The result is None unless the source is
    one file in which a tree begins on every line that has text.
    """
    files = files_of(source)
    if len(files) > 1:
        return None
    has_text = [bool(line.strip(SPACE)) for _, line in numbered_lines(files[0], encoding)]
    on_line: dict[int, list[TreeEntry]] = {}
    for entry in entries:
        on_line.setdefault(entry.line, []).extend([entry] if entry.tree else [])
    if sum(has_text) != len(on_line):
        return None
    joined = []
    for line in range(1, len(has_text) + 1):
        own = on_line.get(line, [])
        tree = _as_one([entry.tree for entry in own if entry.tree])
        full_tree = _as_one([entry.full_tree for entry in own if entry.full_tree])
        joined.append(TreeEntry(tree=tree, file=name_of(source), line=line, full_tree=full_tree))
    return joined


def _as_one(trees: list[Tree]) -> Tree | None:
    if len(trees) <= 1:
        return trees[0] if trees else None
    return Tree(NO_BRACKET, [node for tree in trees for node in (tree.children if not tree.label else [tree])])


def align(
    golds: Iterable[Placed], guesses: Iterable[Placed], check_words: bool = True
) -> Iterator[tuple[Placed, Placed]]:
    """Yield each gold sentence with its guess, and raise `MismatchError` where their words or their numbers differ.

    A gold tree with no words is skipped. Its guess may be missing, as when the parser wrote an empty line for it, or
    may be a failed parse.
    """
    golds = list(golds)
    guesses = list(guesses)
    if len(golds) == len(guesses):
        guesses = [guess for gold, guess in zip(golds, guesses, strict=True) if _has_words(gold)]
    golds = [gold for gold in golds if _has_words(gold)]
    for number, (gold, guess) in enumerate(zip(golds, guesses, strict=False), 1):
        if check_words and _has_words(guess):
            _check_words(number, gold, guess)
        yield gold, guess
    if len(guesses) > len(golds):
        extra = guesses[len(golds)]
        cause = f"sentence {len(golds) + 1} has no gold: there are more guesses than gold sentences"
        raise MismatchError(cause, extra.file, extra.line, agreed=len(golds))
    if len(guesses) < len(golds):
        missed = golds[len(guesses)]
        cause = f"sentence {len(guesses) + 1} has no guess: there are only {len(guesses)} guesses"
        raise MismatchError(cause, missed.file, missed.line, agreed=len(guesses))


def _has_words(placed: TreeEntry | Sentence) -> bool:
    return isinstance(placed, Sentence) or placed.tree is not None


def _words(placed: TreeEntry | Sentence) -> list[str]:
    if isinstance(placed, Sentence):
        return placed.words
    return placed.tree.words() if placed.tree else []


def _check_words(number: int, gold: Placed, guess: Placed) -> None:
    pairs = zip_longest(_words(gold), _words(guess), fillvalue="")
    for place, (gold_word, guessed_word) in enumerate(pairs, 1):
        if not are_alike(gold_word, guessed_word):
            found = repr(guessed_word) if guessed_word else "the end"
            wanted = repr(gold_word) if gold_word else "the end"
            cause = f"sentence {number} has {found} for word {place}, where the gold"
            cause += f", at {gold.file}:{gold.line}, has {wanted}"
            raise MismatchError(cause, guess.file, guess.line, agreed=number - 1)


def are_alike(word: str, other: str) -> bool:
    if word == other or other in spellings(word) or word in spellings(other):
        return True
    return escape(unicodedata.normalize("NFC", word)) == escape(unicodedata.normalize("NFC", other))
