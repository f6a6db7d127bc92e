"""Train and run grammar-based parsers and taggers.

The public API is the names below, `lveg.adapters` and `lveg.nn`. `docs/api.md` describes it. Every other module may
change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lveg.version import VERSION

if TYPE_CHECKING:
    from lveg.corpus.traces import empty_elements
    from lveg.corpus.tree import Tree
    from lveg.errors import FallbackWarning, InputError
    from lveg.formats.reading import read_trees
    from lveg.grammar.heads import HeadRules
    from lveg.metrics.evaluation import evaluate
    from lveg.models.parser import Parser
    from lveg.models.store import load
    from lveg.models.tagger import Tagger
    from lveg.training.run import train

__version__ = VERSION
__all__ = [
    "FallbackWarning",
    "HeadRules",
    "InputError",
    "Parser",
    "Tagger",
    "Tree",
    "empty_elements",
    "evaluate",
    "load",
    "read_trees",
    "train",
]

# Imported on first use, so that reading or scoring trees does not pay for numba.
_MODULES = {
    "FallbackWarning": "lveg.errors",
    "HeadRules": "lveg.grammar.heads",
    "InputError": "lveg.errors",
    "Parser": "lveg.models.parser",
    "Tagger": "lveg.models.tagger",
    "Tree": "lveg.corpus.tree",
    "empty_elements": "lveg.corpus.traces",
    "evaluate": "lveg.metrics.evaluation",
    "load": "lveg.models.store",
    "read_trees": "lveg.formats.reading",
    "train": "lveg.training.run",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'lveg' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
