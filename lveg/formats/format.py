"""Define the interface that every file format implements, and the records that it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from itertools import islice
from typing import ClassVar, NamedTuple, Self

from lveg.corpus.cleaning import Cleaning
from lveg.corpus.crossing import RAISED
from lveg.corpus.findings import Findings
from lveg.corpus.keeping import Keeping
from lveg.corpus.labels import bare_label
from lveg.corpus.tagged import features_of
from lveg.corpus.tree import Tree
from lveg.corpus.written import Written
from lveg.errors import InputError
from lveg.formats.lines import TOKEN, Lines, line_of, split_tokens
from lveg.formats.pairs import joined_pairs
from lveg.formats.tokenizer import Tokenizer
from lveg.limits import MAX_SENTENCE
from lveg.settings.sections import LATEST_READING, DataSettings, Settings


@dataclass(frozen=True)
class ReadOptions:
    """These options control how one corpus is read, and hold the state that its files share."""

    data: DataSettings = field(default_factory=lambda: DataSettings(reading=LATEST_READING))
    as_written: bool = False  # as in `Cleaning`
    with_tags: bool = True  # if not, a sentence need have no tags
    with_trees: bool = False  # whether a sentence of a treebank keeps its tree
    cleans: bool = True  # whether trees are cleaned, and not full
    with_full_trees: bool = False  # whether each cleaned tree comes with its full one
    # If bracketing may be partial, words need no tags, and these are the labels that are brackets even over one word.
    never_tags: frozenset[str] | None = None
    is_held: bool = False  # whether the caller keeps it all in memory, which limits its size
    settings: Settings = field(default_factory=Settings)  # where a format finds a section of its own
    tokenizer: Tokenizer | None = None  # of raw text; with none, the English rules split it
    findings: Findings = field(default_factory=Findings)
    # The corpus's files share this cache of recent bracketed leaves, keyed by the style of lemmas and then by text.
    leaves: dict[str, dict[str, Tree | None]] = field(default_factory=dict)

    @property
    def encoding(self) -> str | None:
        return self.data.encoding or None

    @property
    def is_first_reading(self) -> bool:
        """Return whether files are read by the rules of lveg 0.1, which is `data.reading` 1."""
        return self.data.reading == 1


@dataclass(frozen=True)
class Sentence:
    words: list[str]  # none for an empty line or a failed parse
    file: str
    line: int
    tags: list[str] | None = None
    offsets: list[tuple[int, int]] | None = None  # in raw text, each word's characters in the file
    tree: Tree | None = None
    full_tree: Tree | None = None
    had_crossing: bool = False  # whether branches of the tree crossed, and were raised

    def content(self) -> str:
        """Return, as one text, all that an answer can depend on but the file's name."""
        features = features_of(self.words) or ""
        return f"{self.line} {self.words}{features} {self.tags} {self.offsets} {self.tree} {self.full_tree}"

    def as_written(self) -> Written:
        """Return the sentence's tokens, with its multiword tokens and its spaces if the format shows those."""
        return Written(tokens=self.words, expansions={})


class TreeEntry(NamedTuple):
    """An entry is a tree with its place in its file. The tree is None for a failed parse, or for only traces."""

    tree: Tree | None
    file: str
    line: int
    full_tree: Tree | None = None  # with nothing cleaned away, if that was asked for


def label_cleaner(data: DataSettings) -> Callable[[str], str]:
    """Return a function that gives the label which a node has once its tree is cleaned by these settings."""
    return lru_cache(4096)(partial(bare_label, function_tags=data.function_tags, separators=data.function_separator))


class Format(ABC):
    """A format's instance reads one file line by line, and returns each sentence as soon as it ends."""

    description: ClassVar[str]  # for messages, as in "read as ..."
    example: ClassVar[str]  # the sentence "Time flies ." with the tags NN, VBZ and "."
    # Formats are tried on a file in this order, so a format with a strict test should come before a loose one.
    # None is for a format with no tags, which can be parsed but not trained on.
    recognition_order: ClassVar[int | None] = None
    since_reading: ClassVar[int] = 1  # the first `data.reading` that recognises it
    bytes_per_word: ClassVar[int] = 6  # roughly, to judge the work in a file by its size
    tags_bind_parser: ClassVar[bool] = False  # whether `lveg parse` keeps the tags that it reads
    is_a_table: ClassVar[bool] = False  # whether a number in `data.column` has it read as plain columns instead
    has_columns: ClassVar[bool] = False  # whether it can give `data.features`, and several columns of tags
    needs_whole_lines: ClassVar[bool] = True  # if not, a long line comes to `feed_unfinished` in pieces

    def __init__(self, file: str, options: ReadOptions) -> None:
        self.file = file
        self.options = options

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        """Return whether a corpus that opens with these lines, none of them empty, is in this format."""
        return False

    @classmethod
    def cells_of(cls, lines: Sequence[str]) -> list[list[str]] | None:
        """Return a row for each token of a sample, with its word first, if the format's look is too common to trust.

        The format is then recognised only if those rows look like words and tags.
        """
        return None

    @classmethod
    def is_unmistakable(cls, line: str) -> bool:
        """Return whether input that opens with this line can be in no other format."""
        return False

    @classmethod
    def is_comment(cls, line: str) -> bool:
        """Return whether this format skips the line. Such a line is no evidence against the format."""
        return False

    def survey(self, text: Iterable[Lines]) -> None:  # noqa: B027
        """Look ahead before any line is fed. `text` is all of a file, or what has come through a pipe so far."""

    def receive(self, raw: str) -> None:  # noqa: B027
        """Take the raw characters of the lines that are fed next. Only parsing and tagging call this."""

    @abstractmethod
    def feed(self, number: int, line: str) -> list[Sentence]:
        """Return the sentences that end on this line."""

    def feed_unfinished(self, piece: str) -> list[Sentence]:
        """Return the sentences that end in a piece of a long line. The line's last piece goes to `feed`."""
        raise NotImplementedError

    def pause(self) -> list[Sentence]:
        """Return the sentences that should not wait for more lines, when a pipe has no more input for now."""
        return []

    def finish(self) -> list[Sentence]:
        """Return any sentences that are still open at the end of the file."""
        return []

    @classmethod
    def write_tags(
        cls, sentence: Sentence, tags: Sequence[str], posteriors: Sequence[float] | None, column: str
    ) -> str:
        """Return what `lveg tag` writes for a sentence of this format. The default is a line of word/TAG."""
        tokens = joined_pairs(sentence.words, tags, "/")
        if posteriors is not None:
            tokens = [f"{token}/{posterior:.4f}" for token, posterior in zip(tokens, posteriors, strict=True)]
        return line_of(tokens)

    def tokens_of(self, number: int, line: str) -> list[str]:
        """Split a line that holds one sentence into tokens, and refuse a sentence that is too long."""
        if len(line) > MAX_SENTENCE:
            self.check_length(sum(1 for _ in islice(TOKEN.finditer(line), MAX_SENTENCE + 1)), number)
        return split_tokens(line)

    def check_length(self, words: int, line: int) -> None:
        """Refuse the sentence that begins on `line` if it has too many `words`, even before all of it is read."""
        if words > MAX_SENTENCE:
            cause = f"the sentence is longer than the limit of {MAX_SENTENCE:,} words: are its ends marked?"
            raise InputError(cause, self.file, line)


class TreeFormat(Format):
    """A treebank format yields trees, and so can train a parser. It builds them through `self.cleaning`."""

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.cleaning = (Cleaning if options.cleans else Keeping)(
            function_tags=options.data.function_tags or not options.cleans,
            separators=options.data.function_separator,
            as_written=options.as_written,
            is_first_reading=options.is_first_reading,
            never_tags=options.never_tags or frozenset(),
            counts=options.findings.counts,
        )
        self._raised = options.findings.counts[RAISED]  # the crossing branches before the present sentence

    @abstractmethod
    def feed_trees(self, number: int, line: str) -> list[TreeEntry]:
        """Return the trees that end on this line."""

    def finish_trees(self) -> list[TreeEntry]:
        return []

    def follow(self, other: Self) -> None:
        """Take up what another reader of the same file has found in its survey."""

    def entries(self, number: int, line: str) -> list[TreeEntry]:
        """Return the trees that end on this line, with their full trees if the options ask for those."""
        entries = self.feed_trees(number, line)
        return _with_full_trees(entries, self._twin.feed_trees(number, line)) if self._twin else entries

    def last_entries(self) -> list[TreeEntry]:
        entries = self.finish_trees()
        return _with_full_trees(entries, self._twin.finish_trees()) if self._twin else entries

    def feed(self, number: int, line: str) -> list[Sentence]:
        return [self._sentence_of(entry) for entry in self.entries(number, line)]

    def finish(self) -> list[Sentence]:
        return [self._sentence_of(entry) for entry in self.last_entries()]

    @cached_property
    def _twin(self) -> "TreeFormat | None":
        """A second reader of the same lines builds the full trees, so that those have no say in the cleaned ones."""
        if not self.options.with_full_trees:
            return None
        options = replace(self.options, cleans=False, with_full_trees=False, findings=Findings(), leaves={})
        twin = type(self)(self.file, options)
        twin.follow(self)
        return twin

    def _sentence_of(self, entry: TreeEntry) -> Sentence:
        tree, file, line, full_tree = entry
        if tree is None:
            return Sentence(words=[], file=file, line=line, full_tree=full_tree)
        words = tree.words()
        if full_tree and full_tree.words() != words:
            raise InputError("the tree's identifier or header cannot be told from its words", file, line)
        raised_before = self._raised
        self._raised = self.cleaning.counts[RAISED]
        return Sentence(
            words=words,
            file=file,
            line=line,
            tags=tree.tags() if self.options.with_tags else None,
            tree=tree if self.options.with_trees else None,
            full_tree=full_tree if self.options.cleans else tree,
            had_crossing=self._raised > raised_before,
        )


def _with_full_trees(entries: list[TreeEntry], full: list[TreeEntry]) -> list[TreeEntry]:
    return [entry._replace(full_tree=own.tree) for entry, own in zip(entries, full, strict=True)] if entries else []
