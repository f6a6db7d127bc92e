"""A caller asks a model for more than each sentence's best answer through these options."""

from dataclasses import dataclass

ORDERS = ("decoder", "probability")  # of the k best trees


@dataclass(frozen=True)
class ParseOptions:
    kbest: int = 1
    by: str = "decoder"  # one of ORDERS
    marginals: bool = False  # whether to give the first parse the posteriors of all labelled spans
    confidence: bool = False  # whether to give each tree its log probability
    constituents: bool = False  # whether to give each constituent, or each tag, its posterior
    decoder: str | None = None  # None for the model's own
    root: str | None = None  # None for the treebank's own
