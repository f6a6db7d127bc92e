"""A spaCy component: `nlp.add_pipe("lveg", config={"model": "runs/news"})`. `docs/api.md` lists its extensions.

No extension is set until a component is made, since spaCy imports this file for every pipeline.
"""

import os
import tempfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spacy.language import Language
from spacy.tokens import Doc, Span
from spacy.util import minibatch

import lveg
from lveg.adapters.spacy_trees import set_extensions, store_trees

if TYPE_CHECKING:
    from lveg.models.parser import Parser
    from lveg.models.tagger import Tagger

__all__ = ["Component", "make_component", "set_extensions"]

_FILE = "model.safetensors"
_META_KEY = "lveg_models"  # in `nlp.meta`, by component, the path that each was first loaded from


class Component:
    """Either kind of model fills in `token.tag_` where it is empty. Whitespace tokens are in no tree and get no tag."""

    def __init__(self, model: "Parser | Tagger | str") -> None:
        """A path is not opened until the model is needed, and never if `from_disk` comes first."""
        self.model = model
        set_extensions()

    def __reduce__(self) -> tuple:
        """So that another process sets the extensions too."""
        return Component, (self._loaded(),)

    def __call__(self, doc: Doc) -> Doc:
        self._annotate([doc])
        return doc

    def pipe(self, docs: Iterable[Doc], *, batch_size: int = 256) -> Iterator[Doc]:
        for batch in minibatch(docs, batch_size):
            self._annotate(batch)
            yield from batch

    def to_disk(self, path: str | os.PathLike[str], *, exclude: Iterable[str] = ()) -> None:
        self._loaded().save(Path(path, _FILE))

    def from_disk(self, path: str | os.PathLike[str], *, exclude: Iterable[str] = ()) -> "Component":
        """A pipeline that was saved with lveg 0.1 has no file, and goes by its config."""
        self.model = lveg.load(path) if os.path.exists(path) else self._loaded()
        return self

    def to_bytes(self, *, exclude: Iterable[str] = ()) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            self.to_disk(folder)
            return Path(folder, _FILE).read_bytes()

    def from_bytes(self, content: bytes, *, exclude: Iterable[str] = ()) -> "Component":
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, _FILE).write_bytes(content)
            return self.from_disk(folder)

    def _loaded(self) -> "Parser | Tagger":
        """This is no property, since spaCy looks at a component's `model` before it calls `from_disk`."""
        if isinstance(self.model, str):
            self.model = lveg.load(self.model)
        return self.model

    def _annotate(self, docs: list[Doc]) -> None:
        by_doc = [_sentences_of(doc) for doc in docs]
        sentences = [[token for token in span if not token.is_space] for spans in by_doc for span in spans]
        guesses: list[Any] = self._loaded().predict([[token.text for token in tokens] for tokens in sentences])
        is_parser = self._loaded().settings.task == "parse"
        for tokens, guess in zip(sentences, guesses, strict=True):
            for token, tag in zip(tokens, guess.tags() if is_parser else guess, strict=True):
                token.tag_ = token.tag_ or tag
        if is_parser:
            trees = iter(guesses)
            for doc, spans in zip(docs, by_doc, strict=True):
                store_trees(doc, spans, list(islice(trees, len(spans))))


@Language.factory("lveg")
def make_component(nlp: Language, name: str, model: str) -> Component:
    """A pipeline that is being loaded brings its own copy of the model, and the path may lead nowhere by now."""
    paths = nlp.meta.setdefault(_META_KEY, {})
    is_being_loaded = paths.get(name) == model
    component = Component(model if is_being_loaded else lveg.load(model))
    paths[name] = model
    return component


def _sentences_of(doc: Doc) -> list[Span]:
    spans = doc.sents if doc.has_annotation("SENT_START") else [doc[:]]
    return [span for span in spans if not all(token.is_space for token in span)]
