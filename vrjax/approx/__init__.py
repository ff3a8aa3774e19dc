"""Expansions and closed forms for the mean angle, after Bondarenco, arXiv:2003.02119.

They are pure and differentiable, like the exact functions. Where one does not apply it raises
ValueError, or under a JAX transformation gives NaN at that point.
"""

from vrjax.approx.closed_forms import closed_form
from vrjax.approx.expansions import (
    leading_order,
    nlo,
    nlo_cutoff,
    nlo_log,
    nlo_log_constants,
    nlo_static,
)
from vrjax.approx.line_fit import line_fit_k
from vrjax.approx.near_threshold import singular_forces, threshold

__all__ = [
    "closed_form",
    "leading_order",
    "line_fit_k",
    "nlo",
    "nlo_cutoff",
    "nlo_log",
    "nlo_log_constants",
    "nlo_static",
    "singular_forces",
    "threshold",
]
