"""The GM-LVeG (Zhao, Zhang and Tu 2018) as a `torch.nn.Module`, to put on top of any network in place of a CRF.

`TagLVeG` takes scores for tags, and `TreeLVeG` takes them for spans too. `docs/nn.md` trains a tagger with the first.
"""

from lveg.nn.tags import TagLVeG
from lveg.nn.trees import TreeLVeG

__all__ = ["TagLVeG", "TreeLVeG"]
