"""What kernels are built from: a cache, vector registers, matrix products, and tables of parameters with Adam."""
