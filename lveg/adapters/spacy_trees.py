"""Store trees in a spaCy document, and define the extensions that read them."""

import json
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

from spacy.tokens import Doc, Span, SpanGroup, Token

from lveg.corpus.tree import Tree, from_flat, to_flat
from lveg.errors import InputError

# Trees are kept in the attributes of an empty span group, which every way of saving a document takes along.
_GROUP = "lveg"
_FIRST_KEY = "lveg.trees"  # in `Doc.user_data`, where lveg 0.1 kept them in brackets
_SENTENCES_KEPT = 100


class _Row(NamedTuple):
    start: int  # of the sentence's tokens
    end: int
    tree: str  # as JSON


class _Node(NamedTuple):
    """A node is a constituent or a single word, with the whole unary chain of phrases over the same words."""

    top: Tree  # the highest phrase of the chain, or else the word's tag
    labels: tuple[str, ...]
    start: int  # of its words
    end: int
    parent: int | None
    children: list[int]


class _Place(NamedTuple):
    """A place ties a node to the tokens of its sentence in the document."""

    sentence: Span
    tokens: list[int]  # each word's index in the document
    nodes: list[_Node]
    node: _Node

    def span_of(self, node: _Node) -> Span:
        if node.parent is None:
            return self.sentence
        return self.sentence.doc[self.tokens[node.start] : self.tokens[node.end - 1] + 1]


def store_trees(doc: Doc, sentences: Sequence[Span], trees: Sequence[Tree]) -> None:
    rows = [[span.start, span.end, json.dumps(to_flat(tree))] for span, tree in zip(sentences, trees, strict=True)]
    doc.spans[_GROUP] = SpanGroup(doc, name=_GROUP, attrs={"trees": rows})


def set_extensions() -> None:
    """Register the extensions of `Doc`, `Span` and `Token` that read lveg's trees.

    A component does this itself, so only a program that reads saved documents with no component needs to call it. Each
    extension is set with `lveg_` before its name, and under the plain name too if that is free.

    Example:
        >>> from spacy.tokens import Span
        >>> from lveg.adapters.spacy import set_extensions
        >>> set_extensions()
        >>> Span.has_extension("lveg_parse_string")
        True
    """
    of_spans: dict[str, Callable[[Span], Any]] = {
        "tree": _tree,
        "labels": _labels,
        "parse_string": _parse_string,
        "parent": _parent,
        "children": _children,
        "constituents": _constituents,
    }
    of_tokens = {name: partial(_of_token, of_spans[name]) for name in ("labels", "parse_string", "parent")}
    getters: dict[Any, dict[str, Any]] = {Doc: {"trees": _trees}, Span: of_spans, Token: of_tokens}
    for kind, by_name in getters.items():
        for name, getter in by_name.items():
            for full_name in (name, f"lveg_{name}"):
                if not kind.has_extension(full_name):
                    kind.set_extension(full_name, getter=getter)


def _trees(doc: Doc) -> list[Tree]:
    return [_tree_in(text) for _, _, text in _rows(doc)]


def _tree(span: Span) -> Tree | None:
    row = _row_at(span)
    return _tree_in(row.tree) if row and (row.start, row.end) == (span.start, span.end) else None


def _labels(span: Span) -> tuple[str, ...]:
    return () if _is_space(span) else _place_of(span).node.labels


def _parse_string(span: Span) -> str:
    return "" if _is_space(span) else str(_place_of(span).node.top)


def _parent(span: Span) -> Span | None:
    if _is_space(span):
        return None
    place = _place_of(span)
    return None if place.node.parent is None else place.span_of(place.nodes[place.node.parent])


def _children(span: Span) -> Iterator[Span]:
    if _is_space(span):
        return iter(())
    place = _place_of(span)
    return (place.span_of(place.nodes[child]) for child in place.node.children)


def _constituents(span: Span) -> Iterator[Span]:
    if _is_space(span):
        return iter(())
    place = _place_of(span)
    return (place.span_of(node) for node in place.nodes if place.node.start <= node.start < node.end <= place.node.end)


def _is_space(span: Span) -> bool:
    """Say whether the span is whitespace that lies outside all parsed sentences."""
    return _row_at(span) is None and all(token.is_space for token in span)


def _of_token(getter: Callable[[Span], Any], token: Token) -> Any:
    return getter(token.doc[token.i : token.i + 1])


def _rows(doc: Doc) -> Sequence[Sequence[Any]]:
    if _GROUP in doc.spans:
        return doc.spans[_GROUP].attrs.get("trees", ())
    return doc.user_data.get(_FIRST_KEY, ())


def _row_at(span: Span) -> _Row | None:
    """Return the stored row of the sentence that contains the span, or None if no sentence does."""
    rows = _rows(span.doc)
    before = bisect_right(rows, span.start, key=lambda row: row[0])
    row = _Row(*rows[before - 1]) if before else None
    return row if row and span.end <= row.end else None


def _tree_in(text: str) -> Tree:
    return Tree.from_string(text) if text.startswith("(") else from_flat(json.loads(text))


def _place_of(span: Span) -> _Place:
    row = _row_at(span)
    if row is None:
        raise InputError(f"{span.text[:40]!r} is not within one sentence that lveg has parsed")
    sentence = span.doc[row.start : row.end]
    tokens = [token.i for token in sentence if not token.is_space]
    nodes = _nodes_in(row.tree)
    if nodes[0].end != len(tokens):
        raise InputError("the document's tokens have changed since it was parsed")
    words = (bisect_right(tokens, span.start - 1), bisect_right(tokens, span.end - 1))
    for node in nodes:
        if (node.start, node.end) == words:
            return _Place(sentence=sentence, tokens=tokens, nodes=nodes, node=node)
    raise InputError(f"{span.text[:40]!r} is not a constituent")


@lru_cache(_SENTENCES_KEPT)
def _nodes_in(text: str) -> list[_Node]:
    """Return the nodes of a stored tree, parents first.

    The root does not count as a phrase, and is a node only if it has several children.
    """
    root = _tree_in(text)
    nodes: list[_Node] = []
    pending: list[tuple[Tree, int, int | None]] = [(root[0] if len(root) == 1 else root, 0, None)]
    while pending:
        top, start, parent = pending.pop()
        chain = [top]
        while len(chain[-1]) == 1 and not chain[-1].is_tag:
            chain.append(chain[-1][0])
        if parent is not None:
            nodes[parent].children.append(len(nodes))
        labels = tuple(own.label for own in chain if not own.is_tag and own is not root)
        end = start + len(top.words())
        nodes.append(_Node(top=top, labels=labels, start=start, end=end, parent=parent, children=[]))
        for child in () if chain[-1].is_tag else reversed(chain[-1].children):
            end -= len(child.words())
            pending.append((child, end, len(nodes) - 1))
    return nodes
