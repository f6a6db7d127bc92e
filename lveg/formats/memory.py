"""Turn a corpus of Python objects into a source for the readers, with one line of JSON for each sentence."""

import codecs
import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

from lveg.corpus.tagged import BETWEEN_CELLS, features_of, joined_cells, names_in, with_features
from lveg.corpus.tree import Leaf, Tree, to_flat
from lveg.errors import InputError
from lveg.formats.column_layout import Layout, by_numbers
from lveg.formats.format import Format, Sentence, TreeEntry, TreeFormat
from lveg.formats.lines import HeldText, Path, Source, cell_of, hold

# A corpus is given as files, as trees or as tagged sentences.
Corpus = Source | Iterable[Tree] | Iterable[Iterable[tuple[str, str]]] | Iterable[tuple[list[str], list[str]]]
Text = Source | Iterable[Sequence[str]]

_TAGGED_FORMS = "a list of (word, tag) pairs or of longer rows, or a tuple of a list of words and a list of tags"


@dataclass(frozen=True)
class InMemory(HeldText):
    format: type[Format]


class _Trees(TreeFormat):
    """This format reads trees that were given in memory, and cleans them like those of a file."""

    description = "trees in memory"
    recognition_order = 0
    bytes_per_word = 28

    def feed_trees(self, number: int, line: str) -> list[TreeEntry]:
        nodes = json.loads(line)
        self.check_length(sum(isinstance(node[1], str) for node in nodes), number)
        done: list[Tree | None] = []
        for label, below, *of_leaf in reversed(nodes):
            if of_leaf:
                done.append(self.cleaning.full_leaf(Leaf(label, below, *of_leaf)))
            elif isinstance(below, str):
                done.append(self.cleaning.tag(label, below))
            else:
                children = [done.pop() for _ in range(below)]
                done.append(self.cleaning.phrase(label, [child for child in children if child]))
        tree = self.cleaning.root(done[0]) if done and done[0] else None
        return [TreeEntry(tree=tree, file=self.file, line=number)]


class _Sentences(Format):
    description = "sentences in memory"
    recognition_order = 0
    bytes_per_word = 16
    has_columns = True

    @classmethod
    def is_unmistakable(cls, line: str) -> bool:
        return True

    def feed(self, number: int, line: str) -> list[Sentence]:
        """A line has a sentence's columns from the words on, and the features that those words came with."""
        columns, features = json.loads(line)
        words, tags, *others = columns
        self.check_length(len(words), number)
        data = self.options.data
        if others:
            layout = by_numbers(Layout(width=len(columns)), data)
            if (needed := max([*layout.tags, *layout.features])) >= len(columns):
                raise InputError(f"the rows lack column {needed + 1}", self.file, number)
            features = [columns[place] for place in layout.features]
            tags = joined_cells([map(cell_of, columns[place]) for place in layout.tags])
        if words and len(features) != len(names_in(data.features)):
            raise InputError(f"the sentence lacks column {data.features} (data.features)", self.file, number)
        cells = len(names_in(data.column))
        if cells > 1 and any(tag.count(BETWEEN_CELLS) != cells - 1 for tag in tags or ()):
            raise InputError(f"the sentence lacks some of the columns {data.column}", self.file, number)
        return [Sentence(words=with_features(words, features), file=self.file, line=number, tags=tags)]


def are_files(items: Sequence[Any]) -> bool:
    return all(isinstance(item, str | os.PathLike) for item in items)


def listed(data: Any, name: str) -> list[Any]:
    """Return the files or the sentences of `data` as a list, which must not be empty. Errors call it `name`."""
    if isinstance(data, str | os.PathLike):
        return [data]
    if isinstance(data, Tree) or not isinstance(data, Iterable):
        raise InputError(f"{name} must be files or a list of sentences, not one {type(data).__name__}")
    items = list(data)
    if not items:
        raise InputError(f"{name} is empty")
    return items


def hold_corpus(corpus: Corpus, name: str) -> list[Path]:
    """Return a source that can be read twice, from files, trees or tagged sentences.

    None in the place of a tree is a failed parse. Errors call the corpus `<name>`, and give a sentence's number as its
    line.
    """
    items = listed(corpus, name)
    if are_files(items):
        return hold(items)
    if items[0] is None or isinstance(items[0], Tree):
        return _held(name, _Trees, [_nodes_of(item, name, number) for number, item in enumerate(items, 1)])
    tables = [_columns_of(item, name, number) for number, item in enumerate(items, 1)]
    return _held(name, _Sentences, [(columns, features_of(columns[0])) for columns in tables])


def hold_text(text: Text, name: str) -> list[Path]:
    """Return a source that can be read twice, from files or from sentences that are lists of tokens."""
    items = listed(text, name)
    if are_files(items):
        return hold(items)
    for number, words in enumerate(items, 1):
        if not are_tokens(words):
            raise InputError("a sentence must be a list of tokens", f"<{name}>", number)
    return _held(name, _Sentences, [((words, None), ()) for words in items])


def are_tokens(items: Any) -> bool:
    return isinstance(items, list | tuple) and all(map(isinstance, items, repeat(str))) and all(items)


def _held(name: str, kind: type[Format], rows: Iterable[Any]) -> list[Path]:
    text = "".join(json.dumps(row) + "\n" for row in rows)
    content = codecs.BOM_UTF8 + text.encode()  # the mark overrules data.encoding
    return [InMemory(name=f"<{name}>", content=content, format=kind)]


def _nodes_of(tree: Any, name: str, number: int) -> Sequence[tuple]:
    if tree is None:
        return ()
    pending = [tree]
    while pending:
        node = pending.pop()
        if not isinstance(node, Tree):
            cause = f"a lveg.Tree has trees or one word for children, not {repr(node)[:40]}"
            raise InputError(cause, f"<{name}>", number)
        has_label = isinstance(node.label, str) and (node.label or (node is tree and not node.is_tag))
        if not (has_label and node.children and (node.children != ("",) or not node.is_word)):
            raise InputError("every node below the root needs a label, and a word or children", f"<{name}>", number)
        if not node.is_tag:
            pending += node.children
    return to_flat(tree)


def _columns_of(sentence: Any, name: str, number: int) -> Sequence[Sequence[str]]:
    if type(sentence).__module__.startswith("nltk.tree"):
        raise InputError("this is NLTK's tree: convert it with lveg.adapters.nltk.from_nltk", f"<{name}>", number)
    parts: list[Any] = list(sentence) if isinstance(sentence, Iterable) else [None]
    if isinstance(sentence, tuple) and [isinstance(part, list) for part in parts] == [True, True]:
        words, tags = parts
        if are_tokens(words) and are_tokens(tags) and len(words) == len(tags):
            return words, tags
    elif all(are_tokens(row) and len(row) == len(parts[0]) > 1 for row in parts):
        return list(zip(*parts, strict=True)) or [[], []]
    raise InputError(f"a sentence must be a lveg.Tree, {_TAGGED_FORMS}", f"<{name}>", number)
