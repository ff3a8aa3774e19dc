"""Table I and the computed figures of M. V. Bondarenco, arXiv:2003.02119."""
