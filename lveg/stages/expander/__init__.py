"""The expander gives a token the words that the treebank would have for it, as `de le` for the French `du`.

`rules.py` induces the ways in which the corpus expands tokens, and a logistic regression decides where one applies.
"""

from lveg.stages.expander import learner, stage

__all__ = ["learner", "stage"]
