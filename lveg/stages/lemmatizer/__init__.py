"""The lemmatizer gives each word its lemma, once the GM-LVeG has chosen the sentence's tags.

A word that the corpus has with the same tag gets its commonest lemma there. `guessing.py` treats any other word.
"""

from lveg.stages.lemmatizer import learner, stage

__all__ = ["learner", "stage"]
