"""A forest and its posteriors to trees."""
