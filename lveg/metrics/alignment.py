"""Pair gold sentences with guesses, or name the first sentence that differs."""

from collections.abc import Iterable, Iterator
from itertools import groupby, zip_longest
from operator import attrgetter
from typing import TypeVar

from lveg.corpus.spelling import normalized, spellings
from lveg.corpus.tree import Tree, escape
from lveg.errors import InputError
from lveg.formats.format import Sentence, TreeEntry
from lveg.formats.lines import SPACE, Source, files_of, name_of, numbered_lines
from lveg.metrics.parameters import NO_BRACKET
from lveg.spool import Spool

Placed = TypeVar("Placed", TreeEntry, Sentence)


class MismatchError(InputError):
    """The guess does not have the gold's words, or not its text."""

    def __init__(self, cause: str, file: str, line: int, agreed: int = 0) -> None:
        super().__init__(cause, file, line)
        self.agreed = agreed  # the gold sentences before the difference


def line_by_line(entries: Spool[TreeEntry], source: Source, encoding: str | None) -> Spool[TreeEntry] | None:
    """Return an entry for each line of the source, as EVALB reads it.

    An empty line has no tree, and several top nodes on a line are one sentence. The result is None unless the source is
    one file in which a tree begins on every line that has text.
    """
    files = files_of(source)
    if len(files) > 1:
        return None
    with_text = 0
    line_count = 0
    for line_count, line in numbered_lines(files[0], encoding):  # noqa: B007
        with_text += bool(line.strip(SPACE))
    if with_text != sum(1 for _ in groupby(entries, attrgetter("line"))):
        return None
    return Spool(_by_line(entries, name_of(source), line_count))


def _by_line(entries: Iterable[TreeEntry], file: str, line_count: int) -> Iterator[TreeEntry]:
    done = 0  # lines
    for line, on_line in groupby(entries, attrgetter("line")):
        yield from (TreeEntry(tree=None, file=file, line=empty) for empty in range(done + 1, line))
        own = [entry for entry in on_line if entry.tree]
        tree = _as_one([entry.tree for entry in own if entry.tree])
        full_tree = _as_one([entry.full_tree for entry in own if entry.full_tree])
        yield TreeEntry(tree=tree, file=file, line=line, full_tree=full_tree)
        done = line
    yield from (TreeEntry(tree=None, file=file, line=empty) for empty in range(done + 1, line_count + 1))


def _as_one(trees: list[Tree]) -> Tree | None:
    if len(trees) <= 1:
        return trees[0] if trees else None
    return Tree(NO_BRACKET, [node for tree in trees for node in (tree.children if not tree.label else [tree])])


def align(golds: Spool[Placed], guesses: Spool[Placed], check_words: bool = True) -> Iterator[tuple[Placed, Placed]]:
    """Yield each gold sentence with its guess, and raise `MismatchError` where their words or their numbers differ.

    A gold tree with no words is skipped. Its guess may be missing, as when the parser wrote an empty line for it, or
    may be a failed parse.
    """
    has_every_line = len(golds) == len(guesses)
    waiting = iter(guesses)
    agreed = 0
    for gold in golds:
        if not _has_words(gold):
            if has_every_line:
                next(waiting)
            continue
        guess = next(waiting, None)
        if guess is None:
            cause = f"sentence {agreed + 1} has no guess: there are only {agreed} guesses"
            raise MismatchError(cause, gold.file, gold.line, agreed=agreed)
        if check_words and _has_words(guess):
            _check_words(agreed + 1, gold, guess)
        yield gold, guess
        agreed += 1
    if extra := next(waiting, None):
        cause = f"sentence {agreed + 1} has no gold: there are more guesses than gold sentences"
        raise MismatchError(cause, extra.file, extra.line, agreed=agreed)


def _has_words(placed: TreeEntry | Sentence) -> bool:
    return isinstance(placed, Sentence) or placed.tree is not None


def _words(placed: TreeEntry | Sentence) -> list[str]:
    if isinstance(placed, Sentence):
        return placed.words
    return placed.tree.words() if placed.tree else []


def _check_words(number: int, gold: Placed, guess: Placed) -> None:
    gold_words = _words(gold)
    guessed_words = _words(guess)
    pairs = zip_longest(gold_words, guessed_words, fillvalue="") if gold_words != guessed_words else ()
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
    return escape(normalized(word)) == escape(normalized(other))
