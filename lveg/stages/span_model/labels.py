"""The network labels a span with its lower symbol, and with the unary chain that stands above that, if any."""

from typing import NamedTuple

import numpy as np

from lveg.forest.rule_index import RuleIndex, chain_rules, index_rules
from lveg.grammar.grammar import Grammar

NO_CHAIN = 0
# A chain's column is its place among a mask's chains, and its label is its place among a span's scores.
CHAIN = np.dtype([("rule", "i4"), ("parent", "i4"), ("column", "i4"), ("label", "i4")])


class LabelSet(NamedTuple):
    """A span has one score for each symbol, and then one for each *class* of chain.

    Chains with the same labels form one class, whatever their child. The symbol of a single word is chosen among the
    tags, and that of any longer span among the other symbols.
    """

    tags: int
    symbols: int
    classes: int  # with NO_CHAIN
    chains: np.ndarray  # [chains] of CHAIN, by their child as in `rules.chain`
    class_of_rule: np.ndarray  # [productions]
    log_probability: np.ndarray  # [productions] in the treebank grammar
    rules: RuleIndex

    @classmethod
    def of(cls, grammar: Grammar) -> "LabelSet":
        classes: dict[object, int] = {None: NO_CHAIN}
        class_of_rule = []
        for parent, children, middle in grammar.productions:
            labels = (parent, middle) if len(children) == 1 else None
            class_of_rule.append(classes.setdefault(labels, len(classes)))
        rules = index_rules(grammar)
        chains = np.empty(len(rules.chain), CHAIN)
        chains["rule"] = chain_rules(grammar)[rules.chain]
        chains["parent"] = rules.symbols[chains["rule"], 0]
        chains["column"] = rules.chain
        chains["label"] = len(grammar.symbols) + np.array(class_of_rule)[chains["rule"]]
        return cls(
            tags=len(grammar.tags),
            symbols=len(grammar.symbols),
            classes=len(classes),
            chains=chains,
            class_of_rule=np.array(class_of_rule, np.int32),
            log_probability=np.log(grammar.rules.probability[: grammar.first_lexical_rule]).astype(np.float32),
            rules=rules,
        )
