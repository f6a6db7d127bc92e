"""A spaCy component: `nlp.add_pipe("lveg", config={"model": "runs/news"})`.

A parser gives each sentence `span._.tree`, and the document `doc._.trees`. Either kind of model fills in `token.tag_`
where it is empty. Whitespace tokens are in no tree and get no tag.

No extension is set until a component is made. If the program has its own of those names, they stay, and the trees are
in `span._.lveg_tree` and `doc._.lveg_trees`, where they always are too.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from spacy.language import Language
from spacy.tokens import Doc, Span

from lveg.corpus.tree import Tree

if TYPE_CHECKING:
    from lveg.models.parser import Parser
    from lveg.models.tagger import Tagger

_KEY = "lveg.trees"  # in `Doc.user_data`, as rows of start, end and bracketed text, so that a document can be saved


class Component:
    def __init__(self, model: "Parser | Tagger") -> None:
        self.model = model
        for prefix in ("", "lveg_"):
            if not Doc.has_extension(f"{prefix}trees"):
                Doc.set_extension(f"{prefix}trees", getter=_trees)
            if not Span.has_extension(f"{prefix}tree"):
                Span.set_extension(f"{prefix}tree", getter=_tree)

    def __reduce__(self) -> tuple:
        """So that another process sets the extensions too."""
        return Component, (self.model,)

    def __call__(self, doc: Doc) -> Doc:
        spans = list(doc.sents) if doc.has_annotation("SENT_START") else [doc[:]]
        spans = [span for span in spans if not all(token.is_space for token in span)]
        sentences = [[token for token in span if not token.is_space] for span in spans]
        guesses: Sequence[Tree | list[str]] = self.model.predict(
            [[token.text for token in tokens] for tokens in sentences]
        )
        for tokens, guess in zip(sentences, guesses, strict=True):
            tags = guess.tags() if isinstance(guess, Tree) else guess
            for token, tag in zip(tokens, tags, strict=True):
                token.tag_ = token.tag_ or tag
        if self.model.settings.task == "parse":
            doc.user_data[_KEY] = [(span.start, span.end, str(tree)) for span, tree in zip(spans, guesses, strict=True)]
        return doc


@Language.factory("lveg")
def make_component(nlp: Language, name: str, model: str) -> Component:
    from lveg.models.store import load  # not before: spaCy imports this file for every pipeline

    return Component(load(model))


def _trees(doc: Doc) -> list[Tree]:
    return [Tree.from_string(text) for _, _, text in doc.user_data.get(_KEY, ())]


def _tree(span: Span) -> Tree | None:
    for start, end, text in span.doc.user_data.get(_KEY, ()):
        if (start, end) == (span.start, span.end):
            return Tree.from_string(text)
    return None
