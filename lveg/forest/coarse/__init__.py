"""The treebank pruner's kernels: inside-outside with the treebank grammar over all spans, and then what survives.

    lower[A, span] = sum over rules A -> B C of P(rule) * sum over splits of upper[B, left] * upper[C, right]
    upper[A, span] = lower[A, span] + sum over chains A -> B of P(chain) * lower[B, span]

The products of child pairs are summed over splits first, and the rules are applied once a span. Eight neighbouring
spans of one width fill the lanes of a vector (Hall 2015, chapter 7). Each span's scores are divided by their largest,
whose log is kept, so that float32 serves any length. An outside score is the derivative of log Z by the scaled inside
score, which makes their product a posterior.
"""
