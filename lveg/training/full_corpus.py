"""A run keeps its trees as they are written too, because the annotator learns from that."""

from lveg.corpus.outline import Outline
from lveg.corpus.tree import Tree
from lveg.training.shards import Shards


class FullCorpus:
    def __init__(self) -> None:
        self.train: Shards[Outline] = Shards((), _length)  # `train.close` must follow the last
        self.dev: list[Outline] = []
        self.has_annotation = False  # whether cleaning took any from the training trees

    def add(self, outline: Outline, cleaned: Tree) -> None:
        """Add a training tree."""
        self.train.append(outline)
        if not self.has_annotation:
            bare = Outline.of(cleaned)
            self.has_annotation = bool(outline.extras) or (outline.labels[1:], outline.tags) != (
                bare.labels[1:],
                bare.tags,
            )


def _length(outline: Outline) -> int:
    return len(outline.words)
