"""A grammar and words to a pruned hypergraph in flat arrays, with one file for each pruner."""
