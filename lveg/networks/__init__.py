"""Neural encoders of sentences. They know nothing of grammars or forests, and only `bilstm` and `scorer` need torch."""
