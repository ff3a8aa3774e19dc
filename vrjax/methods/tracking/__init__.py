"""Monte Carlo: one particle at a time."""
