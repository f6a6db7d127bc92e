"""The parser, the tagger and the model file."""
