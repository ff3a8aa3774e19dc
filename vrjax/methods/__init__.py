"""The ways to carry a beam through a crystal. None imports another."""
