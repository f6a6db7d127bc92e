"""Find the likely errors of a treebank."""
