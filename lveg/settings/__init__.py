"""Settings and recipes: what there is to set, and what goes with what. `docs/settings.md` says what each key does."""
