"""A spaCy component: `nlp.add_pipe("lveg", config={"model": "runs/news"})`.

A parser gives each sentence `span._.tree`, and the document `doc._.trees`. Either kind of model fills in `token.tag_`
where it is empty. Whitespace tokens are in no tree and get no tag.
"""

from typing import Any

from spacy.language import Language
from spacy.tokens import Doc, Span

import lveg
from lveg.corpus.tree import Tree

_KEY = "lveg.trees"  # in `Doc.user_data`, as rows of start, end and bracketed text, so that a document can be saved


class Component:
    def __init__(self, model: Any) -> None:
        self.model = model

    def __call__(self, doc: Doc) -> Doc:
        spans = list(doc.sents) if doc.has_annotation("SENT_START") else [doc[:]]
        sentences = [(span, tokens) for span in spans if (tokens := [token for token in span if not token.is_space])]
        guesses = self.model.predict([[token.text for token in tokens] for _, tokens in sentences])
        for (_, tokens), guess in zip(sentences, guesses, strict=True):
            for token, tag in zip(tokens, guess.tags() if isinstance(guess, Tree) else guess, strict=True):
                token.tag_ = token.tag_ or tag
        if self.model.settings.task == "parse":
            doc.user_data[_KEY] = [
                (span.start, span.end, str(tree)) for (span, _), tree in zip(sentences, guesses, strict=True)
            ]
        return doc


@Language.factory("lveg")
def make_component(nlp: Language, name: str, model: str) -> Component:
    return Component(lveg.load(model))


def _trees(doc: Doc) -> list[Tree]:
    return [Tree.from_string(text) for _, _, text in doc.user_data.get(_KEY, ())]


def _tree(span: Span) -> Tree | None:
    rows = span.doc.user_data.get(_KEY, ())
    return next((Tree.from_string(text) for start, end, text in rows if (start, end) == (span.start, span.end)), None)


Doc.set_extension("trees", getter=_trees, force=True)
Span.set_extension("tree", getter=_tree, force=True)
