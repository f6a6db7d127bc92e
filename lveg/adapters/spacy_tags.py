"""Put a tagger's columns into a spaCy document, each where spaCy keeps that kind of annotation."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from spacy.parts_of_speech import IDS
from spacy.tokens import Doc, Span, Token

from lveg.corpus.schemes import are_span_tags, parts_of, spans_of
from lveg.corpus.tagged import LEMMA, NO_VALUE, names_in
from lveg.errors import InputError

if TYPE_CHECKING:
    from lveg.models.tagger import Tagger

_ALL_SPANS = "lveg_spans"  # a group in `Doc.spans`, in which spans may overlap
_ATTRIBUTES = {"upos": "pos_", "feats": "morph", LEMMA: "lemma_"}  # any other column is `tag_`


def tag_tokens(tagger: "Tagger", docs: Sequence[Doc], sentences: Sequence[Sequence[Token]], overwrite: bool) -> None:
    """Tag the sentences, which are those of the documents."""
    names = names_in(tagger.settings.data.features)
    features = [[_feature(tokens, name) for name in names] for tokens in sentences]
    answers = tagger.tag_columns([[token.text for token in tokens] for tokens in sentences], features=features)
    has_spans = are_span_tags(tagger._model.grammar.tags)
    spans: dict[int, list[Span]] = defaultdict(list)  # by the document's identity
    for tokens, columns in zip(sentences, answers, strict=True):
        _fill_columns(tokens, columns, overwrite)
        doc = tokens[0].doc
        for label, start, end in spans_of(next(iter(columns.values()))) if has_spans else ():
            spans[id(doc)].append(Span(doc, tokens[start].i, tokens[end - 1].i + 1, label))
    for doc in docs if has_spans else ():
        _add_spans(doc, spans[id(doc)], overwrite)


def fill_tags(tokens: Sequence[Token], tags: Sequence[str], overwrite: bool) -> None:
    """Set `tag_` where it is empty, or has only a stand-in. A span's tag never replaces another."""
    for token, tag in zip(tokens, tags, strict=True):
        if not token.tag_ or overwrite or _is_stand_in(token):
            token.tag_ = tag


def _is_stand_in(token: Token) -> bool:
    """Say whether `tag_` only repeats what an earlier tagger has put elsewhere."""
    return token.tag_ == token.pos_ or (_ALL_SPANS in token.doc.spans and bool(parts_of(token.tag_)[0]))


def _fill_columns(tokens: Sequence[Token], columns: dict[str, list[str]], overwrite: bool) -> None:
    """Universal tags and the tags of spans have places of their own, and also stand in for a missing `tag_`."""
    for name, values in columns.items():
        for token, value in zip(tokens, values, strict=True):
            if name == "feats":
                if overwrite or not token.has_morph():
                    token.set_morph(_as_morph(value))  # type: ignore[attr-defined]
            elif name == LEMMA:
                token.lemma_ = value if overwrite else token.lemma_ or value
            elif name == "upos" and value in IDS:
                repeats_the_old = token.tag_ == token.pos_
                token.pos_ = value if overwrite else token.pos_ or value
                token.tag_ = token.pos_ if repeats_the_old or not token.tag_ else token.tag_
            elif are_span_tags(values) or set(values) == {"O"}:
                token.tag_ = token.tag_ or value
            else:
                fill_tags([token], [value], overwrite)


def _as_morph(features: str) -> str:
    """spaCy wants each feature as a name and a value, so a bare one gets the value Yes."""
    own = [] if features == NO_VALUE else features.split("|")
    return "|".join(feature if feature.count("=") == 1 else f"{feature.replace('=', '-')}=Yes" for feature in own)


def _add_spans(doc: Doc, spans: list[Span], overwrite: bool) -> None:
    """Entities cannot overlap, so of two that do, only the one that has priority goes into `ents`."""
    doc.spans[_ALL_SPANS] = [*doc.spans.get(_ALL_SPANS, ()), *spans]
    first, second = (spans, list(doc.ents)) if overwrite else (list(doc.ents), spans)
    taken = {token for span in first for token in range(span.start, span.end)}
    doc.ents = [*first, *(span for span in second if taken.isdisjoint(range(span.start, span.end)))]


def _feature(tokens: Sequence[Token], name: str) -> list[str]:
    """Return a column of the model's input, as earlier components have filled it in."""
    attribute = _ATTRIBUTES.get(name, "tag_")
    if not all(token.has_morph() if attribute == "morph" else getattr(token, attribute) for token in tokens):
        raise InputError(f"the model reads column {name} (data.features): an earlier component must set {attribute}")
    return [str(getattr(token, attribute)) or NO_VALUE for token in tokens]
