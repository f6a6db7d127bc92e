"""What every kernel is built from: compilation with a cache, and explicit vector registers."""
