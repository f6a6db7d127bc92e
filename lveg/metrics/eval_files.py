"""Read each file of an evaluation once, keep its reader's findings, and pair gold trees with guesses.

What was read waits on disk, so that memory does not grow with the files.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import TypeVar

from lveg.corpus.cleaning import EMPTY_ELEMENT
from lveg.corpus.findings import Findings
from lveg.formats.conllu import is_untagged
from lveg.formats.format import ReadOptions, Sentence, TreeEntry, TreeFormat
from lveg.formats.lines import Source, hold, is_unicode, name_of
from lveg.formats.reading import detect_format, read_entries, read_tagged_sentences
from lveg.metrics.alignment import align, line_by_line
from lveg.spool import Spool

Item = TypeVar("Item")


class EvalFiles:
    def __init__(self, gold: Source, options: ReadOptions, train: Source | None) -> None:
        self._usual = replace(options, is_held=True)
        self.data = options.data
        self.with_full_trees = options.with_full_trees
        self.as_written = options.as_written
        self.gold = gold
        self.train = train
        self._findings: list[tuple[Findings, str]] = []

    def report(self) -> None:
        """Log what the readers found. Call this once nothing can fail any more, so that an error is printed alone."""
        for findings, name in self._findings:
            findings.report(name)

    def are_trees(self, guess: Source) -> bool:
        formats = [
            detect_format(self.gold, self._options(self.gold)),
            detect_format(guess, self._options(guess, True)),
        ]
        return all(issubclass(own, TreeFormat) for own in formats)

    @cached_property
    def gold_trees(self) -> Spool[TreeEntry]:
        return self._read(read_entries, self.gold)

    @cached_property
    def gold_sentences(self) -> Spool[Sentence]:
        return self._read(read_tagged_sentences, self.gold)

    @cached_property
    def known_words(self) -> set[str] | None:
        if not self.train:
            return None
        return {word for sentence in self._read(read_tagged_sentences, hold(self.train)) for word in sentence.words}

    def guessed_sentences(self, guess: Source) -> Spool[Sentence]:
        return self._read(read_tagged_sentences, guess, is_guess=True)

    def has_only_tokens(self, guess: Source) -> bool:
        """Say whether the guess begins with a sentence of CoNLL-U that has no tags, as `lveg tokenize` writes."""
        first = next(read_tagged_sentences(guess, replace(self._options(guess, True), with_tags=False)), None)
        return first is not None and is_untagged(first)

    def untagged_sentences(self, guess: Source) -> Spool[Sentence]:
        return Spool(read_tagged_sentences(guess, replace(self._options(guess, True), with_tags=False)))

    def guessed_trees(self, guess: Source) -> Spool[TreeEntry]:
        return self._read(read_entries, guess, is_guess=True)

    def tree_pairs(
        self, guess: Source, guesses: Spool[TreeEntry], as_evalb: bool
    ) -> Iterator[tuple[TreeEntry, TreeEntry]]:
        """Pair each gold tree with one of the `guesses` that were read from `guess`.

        Lines are paired where needed: some parsers write an empty line when they fail, and EVALB pairs lines whatever
        they hold.
        """
        golds = self.gold_trees
        if as_evalb or len(guesses) < len(golds):
            guess_lines = line_by_line(guesses, guess, self._options(guess).encoding)
            gold_lines = line_by_line(golds, self.gold, self._options(self.gold).encoding) if as_evalb else None
            if gold_lines and guess_lines and _end_together(gold_lines, guess_lines):
                pairs = zip(gold_lines, guess_lines, strict=False)
                return ((right, guessed) for right, guessed in pairs if right.tree or guessed.tree)
            if guess_lines and len(guess_lines) == len(golds):
                guesses = guess_lines
        return align(golds, guesses, check_words=not as_evalb)

    def _read(
        self, read: Callable[[Source, ReadOptions], Iterable[Item]], source: Source, is_guess: bool = False
    ) -> Spool[Item]:
        options = self._options(source, is_guess)
        items = Spool(read(source, options))
        if self.with_full_trees:
            options.findings.forget(EMPTY_ELEMENT)
        self._findings.append((options.findings, name_of(source)))
        return items

    def _options(self, source: Source, is_guess: bool = False) -> ReadOptions:
        """Return the options for reading one source.

        A guess need not match the gold: lveg writes brackets or word/TAG, with no lemmas and in UTF-8.
        """
        data = self.data
        if data.encoding and is_unicode(source):
            data = replace(data, encoding="")
        if is_guess:
            data = replace(data, format="auto", lemmas="none" if data.lemmas == "none" else "auto")
        return replace(self._usual, data=data, findings=Findings(), leaves={})


def _end_together(golds: Spool[TreeEntry], guesses: Spool[TreeEntry]) -> bool:
    """Return whether two files have the same number of lines, apart from empty lines at the end of one."""
    shorter = min(len(golds), len(guesses))
    return not any(entry.tree for entry in islice(golds if len(golds) > shorter else guesses, shorter, None))
