"""The tokenizer cuts raw text into tokens and sentences.

`atoms.py` cuts the text into the pieces that no token splits. One logistic regression then decides at which of their
gaps a token ends, and another after which tokens a sentence ends. `features.py` has the evidence for both, and
`passages.py` the text that they learn from. `docs/model.md` describes the method.
"""

from lveg.stages.tokenizer import learner, stage

__all__ = ["learner", "stage"]
