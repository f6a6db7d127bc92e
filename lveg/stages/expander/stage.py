"""The expander's stage holds its rules, the weights that choose among them, and its dictionary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lveg.corpus.spelling import normalized
from lveg.corpus.written import Written
from lveg.grammar.grammar import Grammar
from lveg.models.stage import Batch, Stage, register_stage
from lveg.native.stored import is_texts, require
from lveg.settings.sections import Settings
from lveg.stages.expander.features import CandidateFinder
from lveg.stages.expander.rules import Rule
from lveg.stages.tokenizer.dictionary import ALL_FOLDS, Dictionary
from lveg.stages.tokenizer.logistic import blank_weights
from lveg.stages.tokenizer.stage import LearnedTokenizer


@register_stage("expander", writes="words")
class Expander(Stage):
    """The metadata has the `rules`, the table's `bits`, the treebank's `mark` of a split word, and an `origin`."""

    def __init__(self, grammar: Grammar, settings: Settings, metadata: Any, constants: dict[str, np.ndarray]) -> None:
        super().__init__(grammar, settings, metadata, constants)
        self.rules = [Rule(*fields) for fields in metadata["rules"]]
        require(all(rule.is_sound for rule in self.rules), "a rule of the expander")
        require(is_texts([metadata["origin"], metadata["mark"]]), "the expander's description")
        self.finder = CandidateFinder(self.rules, Dictionary.stored_in(constants))
        self.tables = {"rules": blank_weights(metadata["bits"])}

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        return LearnedTokenizer.is_wanted(settings)

    @property
    def description(self) -> str:
        mark = self.metadata["mark"]
        return f"an expander that splits words {f'at {mark} ' if mark else ''}as the corpus does"

    def apply(self, batch: Batch) -> None:
        sentences = [sentence.tokens for sentence in batch.words]
        batch.words = [_expanded(*pair) for pair in zip(sentences, self.chosen_rules(sentences), strict=True)]

    def chosen_rules(self, sentences: Sequence[Sequence[str]]) -> list[dict[int, Rule]]:
        """Return for each sentence the rule of each token that is to be expanded, by the token's place."""
        chosen: list[dict[int, Rule]] = [{} for _ in sentences]
        if not sentences:
            return chosen
        candidates = self.finder.candidates(sentences, ALL_FOLDS)
        logits = candidates.decisions.logits(self.tables["rules"])
        likely = np.flatnonzero(logits > 0)
        likely = likely[np.argsort(logits[likely], kind="stable")]  # a token's likeliest rule comes last, and stays
        first_token = np.cumsum([0, *map(len, sentences)])
        tokens = candidates.token[likely]
        owners = np.searchsorted(first_token, tokens, "right") - 1
        places = tokens - first_token[owners]
        for owner, place, rule in zip(owners.tolist(), places.tolist(), candidates.rule[likely].tolist(), strict=True):
            chosen[owner][place] = self.rules[rule]
        return chosen


def _expanded(tokens: Sequence[str], rules: dict[int, Rule]) -> Written:
    if not rules:
        return Written(tokens=tokens, expansions={})
    result: list[str] = []
    expansions = {}
    for place, token in enumerate(tokens):
        if place not in rules:
            result.append(token)
            continue
        words = rules[place].words(normalized(token))
        if rules[place].are_tokens and "".join(words) == token:
            result += words
        else:
            expansions[len(result)] = words
            result.append(token)
    return Written(tokens=result, expansions=expansions)
