"""A trained model, its file, and the public `Parser` and `Tagger` over it. `inference/` does their work."""
