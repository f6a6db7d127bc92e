"""Run a model as a spaCy component: `nlp.add_pipe("lveg", config={"model": "runs/news"})`.

`docs/api.md` lists the extensions. None is set until a component is made, since spaCy imports this file for every
pipeline.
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
from lveg.adapters.spacy_tags import fill_tags, tag_tokens
from lveg.adapters.spacy_trees import set_extensions, store_trees

if TYPE_CHECKING:
    from lveg.models.parser import Parser
    from lveg.models.tagger import Tagger

__all__ = ["Component", "make_component", "set_extensions"]

_FILE = "model.safetensors"
_META_KEY = "lveg_models"  # in `nlp.meta`, by component, the path that each was first loaded from


class Component:
    """This spaCy component runs a parser or a tagger over documents.

    A parser stores each sentence's tree, and fills in `token.tag_`. A tagger fills in what it predicts of `pos_`,
    `tag_`, `morph`, `lemma_` and `doc.ents`. What an earlier component has set stays.
    Whitespace tokens are in no tree and get no tag. A document with no sentence boundaries is one sentence.

    Args:
        model: A `lveg.Parser`, a `lveg.Tagger`, or the path of one as a string. A path is not opened until the
            model is needed, and never if `from_disk` loads a model first.
        overwrite: Whether the model's answers replace those of earlier components.

    Example:
        >>> import spacy
        >>> from lveg.adapters.spacy import Component
        >>> doc = Component(parser)(spacy.blank("en")("The dog ran."))
        >>> print(doc._.trees[0])
        (ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))
    """

    def __init__(self, model: "Parser | Tagger | str", *, overwrite: bool = False) -> None:
        self.model = model
        self.overwrite = overwrite
        set_extensions()

    def __reduce__(self) -> tuple:
        """Pickle the component through its constructor, so that another process sets the extensions too."""
        return Component, (self._loaded(),), {"overwrite": self.overwrite}

    def __call__(self, doc: Doc) -> Doc:
        """Annotate one document in place.

        Args:
            doc: A tokenized document.

        Returns:
            The same document.

        Raises:
            InputError: The component was given a path, and no model can be loaded from it.

        Example:
            >>> import spacy
            >>> from lveg.adapters.spacy import Component
            >>> [token.tag_ for token in Component(tagger)(spacy.blank("en")("The dog ran."))]
            ['DT', 'NN', 'VBD', '.']
        """
        self._annotate([doc])
        return doc

    def pipe(self, docs: Iterable[Doc], *, batch_size: int = 256) -> Iterator[Doc]:
        """Annotate a stream of documents in place, a batch at a time.

        Args:
            docs: Tokenized documents.
            batch_size: The number of documents whose sentences go to the model together.

        Returns:
            An iterator over the same documents, in order.

        Raises:
            InputError: The component was given a path, and no model can be loaded from it.

        Example:
            >>> import spacy
            >>> from lveg.adapters.spacy import Component
            >>> docs = spacy.blank("en").pipe(["The dog ran.", "We saw the boat."])
            >>> [doc[0].tag_ for doc in Component(tagger).pipe(docs)]
            ['DT', 'PRP']
        """
        for batch in minibatch(docs, batch_size):
            self._annotate(batch)
            yield from batch

    def to_disk(self, path: str | os.PathLike[str], *, exclude: Iterable[str] = ()) -> None:
        """Save the model as `model.safetensors` in a folder. `nlp.to_disk` calls this.

        Args:
            path: The folder.
            exclude: Ignored, but part of spaCy's interface.

        Example:
            >>> from lveg.adapters.spacy import Component
            >>> Component(tagger).to_disk("component")
            >>> isinstance(lveg.load("component/model.safetensors"), lveg.Tagger)
            True
        """
        self._loaded().save(Path(path, _FILE))

    def from_disk(self, path: str | os.PathLike[str], *, exclude: Iterable[str] = ()) -> "Component":
        """Replace the model by the one that `to_disk` saved. `spacy.load` calls this.

        Args:
            path: The folder. If it does not exist, as in a pipeline that lveg 0.1 saved, the component loads the
                model that its config names.
            exclude: Ignored, but part of spaCy's interface.

        Returns:
            This component.

        Raises:
            InputError: The model is missing or damaged.

        Example:
            >>> from lveg.adapters.spacy import Component
            >>> Component(tagger).to_disk("component")
            >>> isinstance(Component("never/opened").from_disk("component").model, lveg.Tagger)
            True
        """
        self.model = lveg.load(path) if os.path.exists(path) else self._loaded()
        return self

    def to_bytes(self, *, exclude: Iterable[str] = ()) -> bytes:
        """Serialize the model. `nlp.to_bytes` calls this.

        Args:
            exclude: Ignored, but part of spaCy's interface.

        Returns:
            The content of the model's file.

        Example:
            >>> from lveg.adapters.spacy import Component
            >>> isinstance(Component(tagger).to_bytes(), bytes)
            True
        """
        with tempfile.TemporaryDirectory() as folder:
            self.to_disk(folder)
            return Path(folder, _FILE).read_bytes()

    def from_bytes(self, content: bytes, *, exclude: Iterable[str] = ()) -> "Component":
        """Replace the model by a serialized one. `nlp.from_bytes` calls this.

        Args:
            content: The result of `to_bytes`.
            exclude: Ignored, but part of spaCy's interface.

        Returns:
            This component.

        Raises:
            InputError: The content is not a model.

        Example:
            >>> from lveg.adapters.spacy import Component
            >>> content = Component(tagger).to_bytes()
            >>> isinstance(Component("never/opened").from_bytes(content).model, lveg.Tagger)
            True
        """
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, _FILE).write_bytes(content)
            return self.from_disk(folder)

    def _loaded(self) -> "Parser | Tagger":
        """Return the model, loading it first if only its path is known.

        This is not a property, since spaCy looks at a component's `model` before it calls `from_disk`.
        """
        if isinstance(self.model, str):
            self.model = lveg.load(self.model)
        return self.model

    def _annotate(self, docs: list[Doc]) -> None:
        by_doc = [_sentences_of(doc) for doc in docs]
        sentences = [[token for token in span if not token.is_space] for spans in by_doc for span in spans]
        model: Any = self._loaded()
        if model.settings.task == "tag":
            tag_tokens(model, docs, sentences, self.overwrite)
            return
        trees = model.predict([[token.text for token in tokens] for tokens in sentences])
        for tokens, tree in zip(sentences, trees, strict=True):
            fill_tags(tokens, tree.tags(), self.overwrite)
        remaining = iter(trees)
        for doc, spans in zip(docs, by_doc, strict=True):
            store_trees(doc, spans, list(islice(remaining, len(spans))))


@Language.factory("lveg")
def make_component(nlp: Language, name: str, model: str, overwrite: bool = False) -> Component:
    """Make the component for `nlp.add_pipe("lveg")`.

    The model is loaded at once, except while spaCy loads a saved pipeline. Such a pipeline brings its own copy of the
    model, and the original path may no longer exist.

    Args:
        nlp: The pipeline, whose `meta` records the model's path.
        name: The component's name in the pipeline.
        model: The path of a run folder or a model file.
        overwrite: Whether the model's answers replace those of earlier components.

    Returns:
        The component.

    Raises:
        InputError: No model can be loaded from the path.

    Example:
        >>> import spacy
        >>> parser.save("parser.safetensors")
        >>> nlp = spacy.blank("en")
        >>> component = nlp.add_pipe("lveg", config={"model": "parser.safetensors"})
        >>> nlp("The dog ran.")[0:2]._.labels
        ('NP',)
    """
    paths = nlp.meta.setdefault(_META_KEY, {})
    is_being_loaded = paths.get(name) == model
    component = Component(model if is_being_loaded else lveg.load(model), overwrite=overwrite)
    paths[name] = model
    return component


def _sentences_of(doc: Doc) -> list[Span]:
    spans = doc.sents if doc.has_annotation("SENT_START") else [doc[:]]
    return [span for span in spans if not all(token.is_space for token in span)]
