"""The chart as numba kernels, one sentence at a time, so that its working memory stays in the processor's cache."""
