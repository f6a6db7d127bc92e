"""Word a model's answers for `lveg parse`, `lveg tag` and `lveg serve`, as brackets or as the records of JSON."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from lveg.corpus.labels import function_tags_of, index_of
from lveg.corpus.outline import Outline
from lveg.corpus.tagged import by_column
from lveg.corpus.traces import elements_of
from lveg.corpus.tree import Tree
from lveg.formats.format import Sentence, label_cleaner
from lveg.formats.json_lines import json_line
from lveg.grammar.heads import HeadRules
from lveg.models.inference.results import Constituent, Parse, Tagging
from lveg.models.options import ParseOptions
from lveg.settings.sections import DataSettings


class Output(NamedTuple):
    is_json: bool
    is_list: bool  # of the k best
    is_full: bool
    is_indented: bool
    options: ParseOptions
    head_rules: HeadRules | None
    data: DataSettings  # of the model

    @classmethod
    def of_json(cls, options: ParseOptions, data: DataSettings, is_list: bool) -> "Output":
        return cls(
            is_json=True, is_list=is_list, is_full=False, is_indented=False, options=options, head_rules=None, data=data
        )

    @property
    def is_one_line(self) -> bool:
        """Say whether an answer is just the line of its best tree."""
        return not (self.is_json or self.is_list or self.is_indented or self.options.confidence)

    def text(self, parses: Sequence[Parse], trees: Sequence[Tree], place: dict[str, Any]) -> str:
        """Write one sentence's answer. The `trees` are those of its `parses`, in the form that is to be shown."""
        if self.is_json:
            return json_line(self.record(parses, trees, place))
        if self.is_indented:
            return trees[0].indented() + "\n\n"
        scores = [f"{parse.log_prob:.6f}\t" if self.options.confidence else "" for parse in parses]
        return "".join(f"{score}{tree}\n" for score, tree in zip(scores, trees, strict=True)) + "\n" * self.is_list

    def text_without_words(self, source: Tree | None, place: dict[str, Any]) -> str:
        """Write the answer to input that has no words. A tree of nothing but comments comes back, if it can."""
        if not source or self.is_list or self.options.confidence:
            return "" if self.is_indented else "\n"
        if self.is_json:
            return json_line({"words": [], "tree": str(source), **place})
        return source.indented() + "\n\n" if self.is_indented else f"{source}\n"

    def record(self, parses: Sequence[Parse], trees: Sequence[Tree], place: dict[str, Any]) -> dict[str, Any]:
        described = list(map(self._described, parses, trees))
        record = {"words": parses[0].words, **described[0], "fallback": bool(parses[0].fallback), **place}
        if self.is_full:
            record |= _of_the_source(trees[0])
        if self.is_list:
            record["kbest"] = described
        if self.options.marginals:
            record["marginals"] = _as_objects(parses[0].marginals, digits=9)
        return record

    def _described(self, parse: Parse, tree: Tree) -> dict[str, Any]:
        constituents = _as_objects(parse.constituents, digits=6)
        if self.head_rules and constituents:
            _, *heads = self.head_rules.heads(parse.tree)
            for constituent, head in zip(constituents, heads, strict=True):
                constituent["head"] = head
        record: dict[str, Any] = {"tree": str(tree), "tags": tree.tags(), "constituents": constituents}
        if self.is_full:
            outline = Outline.of_syntax(tree)
            _add_annotation(constituents, outline, label_cleaner(self.data), self.data.function_separator)
            record["empty_elements"] = [
                vars(element) | {"antecedent": _as_object(element.antecedent)} for element in elements_of(outline)
            ]
        if self.options.confidence:
            is_number = parse.log_prob is not None and math.isfinite(parse.log_prob)  # JSON has no -inf
            record["log_prob"] = parse.log_prob if is_number else None
        return record


def tagged_record(sentence: Sentence, tagging: Tagging, confidence: bool, column: str) -> dict[str, Any]:
    """`column` is the setting `data.column`. If it names several, "tags" has the first of them."""
    columns = by_column(tagging.tags, column)
    record: dict[str, Any] = {"words": sentence.words, "tags": next(iter(columns.values()))}
    if len(columns) > 1:
        record["columns"] = columns
    if confidence:
        record["posteriors"] = [round(posterior, 6) for posterior in tagging.posteriors]
    if tagging.spans is not None:
        record["spans"] = [
            {"label": own.label, "start": own.start, "end": own.end, "probability": round(own.probability, 6)}
            | ({"offsets": own.offsets} if own.offsets else {})
            for own in tagging.placed_spans(sentence.offsets)
        ]
    return record | place_of(sentence)


def place_of(sentence: Sentence) -> dict[str, Any]:
    """Return the fields that say where a sentence is in its input."""
    place = {"file": sentence.file, "line": sentence.line}
    return place if sentence.offsets is None else place | {"offsets": sentence.offsets}


def _as_objects(constituents: Sequence[Constituent], digits: int) -> list[dict[str, Any]]:
    return [
        {"label": label, "start": start, "end": end, "posterior": round(posterior, digits)}
        for label, start, end, posterior in constituents
    ]


def _add_annotation(
    constituents: list[dict[str, Any]], outline: Outline, cleaned: Callable[[str], str], separators: str
) -> None:
    """Give each constituent the function tags and the index of the highest full phrase that stands for it."""
    whole_labels: dict[tuple[str, int, int], str] = {}
    for label, start, end in zip(outline.labels, outline.starts, outline.ends, strict=True):
        whole_labels.setdefault((cleaned(label), start, end), label)
    for own in constituents:
        label = whole_labels.get((own["label"], own["start"], own["end"]), own["label"])
        own |= {"function_tags": function_tags_of(label, separators), "index": index_of(label)}


def _as_object(antecedent: tuple[str, int, int] | None) -> dict[str, Any] | None:
    return dict(zip(("label", "start", "end"), antecedent, strict=True)) if antecedent else None


def _of_the_source(tree: Tree) -> dict[str, Any]:
    """Return a full tree's identifier and its lemmas, as far as it has those."""
    leaves = [node for node in tree.subtrees() if node.is_tag]
    names = [leaf.children[0] for leaf in leaves if leaf.category == "ID" and not leaf.is_word]
    lemmas = [leaf.lemma for leaf in leaves if leaf.is_word]
    return ({"id": names[0]} if names else {}) | ({"lemmas": lemmas} if any(lemmas) else {})
