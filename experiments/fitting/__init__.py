"""Checks of the fit on synthetic data, and a posterior by NumPyro."""
