"""A forest and its posteriors to trees, with one file for each decoder."""
