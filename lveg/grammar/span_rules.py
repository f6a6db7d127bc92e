"""If a tagger's tags mark spans, only some of its rules are legal, and some of those go on with a span."""

from typing import NamedTuple

import numpy as np

from lveg.corpus.schemes import OUTSIDE, are_span_tags, continues, is_legal, parts_of, scheme_of
from lveg.grammar.binarize import START
from lveg.grammar.grammar import Grammar


def marks_spans(grammar: Grammar, setting: str) -> bool:
    """Say whether the grammar's tags mark spans, and `data.spans` has them taken so."""
    return setting != "none" and grammar.is_linear and not grammar.has_any_state and are_span_tags(grammar.tags)


class SpanRules(NamedTuple):
    scheme: str
    is_legal: np.ndarray  # [rules]
    continues: np.ndarray  # [rules]
    free_tag: int | None  # one that a whole sentence may have, such as O

    @classmethod
    def of(cls, grammar: Grammar, setting: str) -> "SpanRules | None":
        if not marks_spans(grammar, setting):
            return None
        pairs = []
        for parent, children, _ in grammar.productions:
            labels = [child.label for child in children]
            before, tag, *_ = [OUTSIDE, *labels] if parent == START else [*labels, OUTSIDE]
            pairs.append((before, tag))
        scheme = scheme_of(dict(zip(pairs, grammar.counts.tolist(), strict=True))) if setting == "auto" else setting
        lexical = len(grammar.rules.symbols) - len(pairs)
        free = [
            tag
            for tag in grammar.tags
            if all(is_legal(scheme, *own) for own in [(OUTSIDE, tag), (tag, tag), (tag, OUTSIDE)])
        ]
        return cls(
            scheme=scheme,
            is_legal=np.array([is_legal(scheme, *pair) for pair in pairs] + [True] * lexical),
            continues=np.array([continues(*pair) for pair in pairs] + [False] * lexical),
            free_tag=grammar.tag_number(max(free, key=lambda tag: parts_of(tag)[0] == OUTSIDE)) if free else None,
        )
