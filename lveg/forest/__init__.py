"""A grammar and words to a pruned hypergraph in flat arrays."""
