"""The annotator gives a cleaned tree back its function tags, unary nodes, empty elements and indices.

It makes three passes over the tree, in `labelling.py`, `gaps.py` and `antecedents.py`, and the small network of
`network.py` makes every decision. `inventory.py` holds the choices that the treebank offers. `docs/model.md` describes
the method.
"""

from lveg.stages.annotator import learner, stage

__all__ = ["learner", "stage"]
