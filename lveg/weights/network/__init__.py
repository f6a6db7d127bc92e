"""Weights from a network that reads the sentence (Zhao et al. 2018, section 5)."""
