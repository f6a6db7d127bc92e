"""Ways to turn sums over sentences into parameters, with one file for each."""
