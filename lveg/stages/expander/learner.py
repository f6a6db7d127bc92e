"""A model learns an expander if its corpus has multiword tokens or split words. Otherwise it may borrow one."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lveg.corpus.written import Written
from lveg.models.stage import Stage
from lveg.native.descriptions import hash_of
from lveg.native.table import Gradient
from lveg.registry import LEARNERS
from lveg.settings.sections import Settings
from lveg.stages.expander.features import WAS_EXPANDED, WAS_STEM, WAS_WHOLE, folded_token
from lveg.stages.expander.rules import BREAK, LONGEST_TOKEN, Expansion, Rule, induce_rules
from lveg.stages.expander.stage import Expander
from lveg.stages.tokenizer.atoms import is_inside_atom
from lveg.stages.tokenizer.dictionary import Dictionary, other_folds
from lveg.stages.tokenizer.logistic import bits_for
from lveg.stages.tokenizer.passage_learner import PassageLearner, kept_from, source_of_tokenizer, training_passages
from lveg.stages.tokenizer.passages import Passage
from lveg.training.corpus import TrainingData
from lveg.training.learner import Minibatch
from lveg.training.shards import Shards

_FEATURES_OF_AN_ENTRY = 8  # of the dictionary: new ones, roughly


class Example(NamedTuple):
    """An example is a passage as the tokenizer would cut it, with the right expansions."""

    sentences: list[list[str]]
    expansions: dict[int, Expansion]  # by the token's place in the whole passage
    fold: int

    @property
    def size(self) -> int:
        return sum(map(len, self.sentences))


@LEARNERS.register("expander")
class ExpanderLearner(PassageLearner):
    usual_epochs = 8

    @classmethod
    def initial(cls, name: str, data: TrainingData, settings: Settings) -> Stage | None:
        """A corpus's own way to split words comes before a lender's, but an adapted model keeps the one that it has."""
        written = data.corpus.written
        source = source_of_tokenizer(data)
        kept = kept_from(source, name, data, settings) if source else None
        may_have_expansions = written.mark or written.with_expansions or (written.shows_raw_text and not source)
        if not may_have_expansions or (kept and not data.lender):
            return kept
        examples = Shards(map(example_of, training_passages(written)))
        rules = induce_rules({expansion for example in examples for expansion in example.expansions.values()})
        if not rules:
            return kept
        dictionary = Dictionary.of(_entries(examples, rules))
        metadata = {
            "origin": "",
            "mark": written.mark,
            "rules": [list(rule) for rule in sorted(set(rules.values()))],
            "bits": bits_for(_FEATURES_OF_AN_ENTRY * len(dictionary.keys)),
        }
        return Expander(data.grammar, settings, metadata, dictionary._asdict())

    def prepared(self, passage: Passage) -> Example:
        return example_of(passage)

    def loss(self, batch: Minibatch, gradients: dict[str, Gradient]) -> dict[str, float]:
        stage: Expander = self.stage
        loss = 0.0
        for example, style, _ in self.styled(batch):
            sentences = list(map(style.recased, example.sentences))
            token, rule, decisions = stage.finder.candidates(sentences, other_folds(example.fold))
            truths = np.zeros(len(token), bool)
            for candidate in np.flatnonzero(np.isin(token, list(example.expansions))).tolist():
                gold = example.expansions[token[candidate]]
                truths[candidate] = stage.rules[rule[candidate]].expansion(gold.token) == gold
            loss += decisions.loss(stage.tables["rules"], truths, gradients["rules"])
        return {"loss": loss}

    def matches(self, stage: Expander, dev: Sequence[Written]) -> dict[str, tuple[int, int, int]]:
        examples = [example_of(Passage(sentences=[sentence], fold=0)) for sentence in dev]
        guesses = stage.chosen_rules([example.sentences[0] for example in examples])
        matched = 0
        for example, rules in zip(examples, guesses, strict=True):
            for place, gold in example.expansions.items():
                matched += place in rules and rules[place].expansion(gold.token) == gold
        return {"expansions": (matched, sum(len(own.expansions) for own in examples), sum(map(len, guesses)))}


def example_of(passage: Passage) -> Example:
    sentences = []
    expansions = {}
    first = 0
    for sentence in passage.sentences:
        tokens, words = _as_the_tokenizer_cuts(sentence)
        sentences.append(tokens)
        for place, (own, are_tokens) in words.items():
            if len(tokens[place]) <= LONGEST_TOKEN:
                folded_words = BREAK.join(map(folded_token, own))
                expansions[first + place] = Expansion(folded_token(tokens[place]), folded_words, are_tokens)
        first += len(tokens)
    return Example(sentences=sentences, expansions=expansions, fold=passage.fold)


def _as_the_tokenizer_cuts(sentence: Written) -> tuple[list[str], dict[int, tuple[list[str], bool]]]:
    """Join the tokens that meet inside an atom. Also return, by place, any words and whether those are tokens."""
    assert sentence.spaces
    tokens: list[str] = []
    words: dict[int, tuple[list[str], bool]] = {}
    for place, token in enumerate(sentence.tokens):
        own = sentence.expansions.get(place)
        if place and not sentence.spaces[place - 1] and is_inside_atom(sentence.tokens[place - 1], token):
            before, are_tokens = words.get(len(tokens) - 1, ([tokens[-1]], True))
            words[len(tokens) - 1] = (before + (own or [token]), are_tokens and not own)
            tokens[-1] += token
            continue
        if own:
            words[len(tokens)] = (own, False)
        tokens.append(token)
    return tokens, words


def _entries(examples: Iterable[Example], rules: dict[Expansion, Rule]) -> Iterator[tuple[int, int, int]]:
    for example in examples:
        tokens = [token for sentence in example.sentences for token in sentence]
        for token in {token for place, token in enumerate(tokens) if place not in example.expansions}:
            yield hash_of(folded_token(token)), 1 << WAS_WHOLE, example.fold
        for expansion in example.expansions.values():
            yield hash_of(expansion.token), 1 << WAS_EXPANDED, example.fold
            if expansion in rules and rules[expansion].has_stem:
                yield hash_of(rules[expansion].stem_of(expansion.token)), 1 << WAS_STEM, example.fold
