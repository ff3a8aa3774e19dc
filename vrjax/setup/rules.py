"""What the angles of a beam and a crystal must obey."""

from typing import Any

from jax.typing import ArrayLike

from vrjax.numerics.arguments import Rule, checked

ANGULAR_WIDTH = Rule(lambda x: (x >= 0) & (x <= 0.1), "between 0 and 0.1")
SMALL_ANGLE = Rule(lambda x: (x > 0) & (x <= 0.1), "above 0 and at most 0.1")


def checked_width(name: str, value: ArrayLike) -> Any:
    """The rms of an angle."""
    return checked(name, value, ANGULAR_WIDTH, "The unit is rad, not µrad.")
