"""Trees to symbols, rules, a lexicon and treebank probabilities."""
