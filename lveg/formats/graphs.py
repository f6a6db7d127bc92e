"""Build trees for the formats that list a sentence's nodes and name each node's parent or children."""

from lveg.corpus.crossing import Node, parents_first, without_crossing
from lveg.corpus.findings import Note
from lveg.errors import InputError
from lveg.formats.format import ReadOptions, TreeEntry, TreeFormat
from lveg.limits import MAX_CROSSING_NODES

_SECONDARY = Note("dropped {} secondary edges")
VIRTUAL_ROOT = "VROOT"


class GraphFormat(TreeFormat):
    since_reading = 2

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.first_line = 0  # of the sentence that has begun, if one has
        self._nodes: dict[str, Node] = {}
        self._parents: dict[str, tuple[str, str, int]] = {}  # by child: its parent, the edge's label, and the line

    def add_node(self, name: str, label: str, word: str, line: int, place: int | None = None) -> None:
        """Add a word, or a phrase if `word` is empty. Words that have no `place` must be added in their order."""
        if name in self._nodes:
            raise InputError(f"the sentence has two nodes named {name[:40]!r}", self.file, line)
        self._check_size(len(self._nodes))
        self._nodes[name] = Node(label, word=word, place=len(self._nodes) if place is None else place)

    def add_edge(self, parent: str, child: str, label: str, line: int) -> None:
        if child in self._parents:
            raise InputError(f"the node {child[:40]!r} has two parents", self.file, line)
        self._check_size(len(self._parents))
        self._parents[child] = parent, label, line

    def drop_secondary_edges(self, count: int) -> None:
        self.cleaning.counts[_SECONDARY] += count

    def end_sentence(self) -> TreeEntry:
        """Build the tree. Nodes with no parent hang from a virtual root, which is added if the file has none."""
        nodes = self._nodes
        for child, (parent, label, line) in self._parents.items():
            if child not in nodes or parent not in nodes or nodes[parent].word:
                missing, kind = (child, "node") if child not in nodes else (parent, "phrase")
                raise InputError(f"the sentence has no {kind} named {missing[:40]!r}", self.file, line)
            nodes[child].function = label
            nodes[parent].children.append(nodes[child])
        root = Node(VIRTUAL_ROOT)
        for name, node in nodes.items():
            if name not in self._parents:
                root.children += node.children if node.label == VIRTUAL_ROOT and not node.word else [node]
        self._check_for_cycles()
        entry = TreeEntry(tree=without_crossing(root, self.cleaning), file=self.file, line=self.first_line)
        self.first_line = 0
        self._nodes = {}
        self._parents = {}
        return entry

    def _check_size(self, size: int) -> None:
        if size >= MAX_CROSSING_NODES:
            cause = f"the sentence has more than the limit of {MAX_CROSSING_NODES:,} words and phrases"
            raise InputError(cause, self.file, self.first_line)

    def _check_for_cycles(self) -> None:
        tops = [node for name, node in self._nodes.items() if name not in self._parents]
        if len(parents_first(tops)) < len(self._nodes):
            raise InputError("a phrase of this sentence is its own ancestor", self.file, self.first_line)
