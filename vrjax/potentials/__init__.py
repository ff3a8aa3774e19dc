"""Periodic potentials: the base class, the models and real crystals."""
