"""The span pruner's steps: from a network's scores to likely spans, their labels, edges, and the edges' posteriors."""
