"""A forest and weights to log Z, posteriors and gradients, in fused kernels or in torch ops."""
