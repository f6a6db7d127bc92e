"""Neural encoders of sentences. They know nothing of grammars or forests."""
