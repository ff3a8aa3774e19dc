"""The exact kernels."""
