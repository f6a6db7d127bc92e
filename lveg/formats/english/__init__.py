"""These rules split raw English into sentences and tokens. syntok makes the first cut, and these modules correct it."""
