"""The model families: what a rule weighs, and what a rule weighs at one place in a sentence."""
