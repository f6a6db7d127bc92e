"""Public corpora, from pinned revisions into the cache."""
