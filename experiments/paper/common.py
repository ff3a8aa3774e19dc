"""What the figures share: the crystals, their lines, and the length of a curve."""

import vrjax
from vrjax.plots.style import BLACK, BLUE, GREEN, ORANGE, VERMILLION

# Every curve has this many points, so that each function compiles once.
POINTS = 400

# A label, a colour and a dash for each atomic model.
ATOMS = {
    "moliere": ("Molière", BLUE, "--"),
    "moliere-modified": ("Molière, modified radius", GREEN, "-."),
    "doyle-turner": ("Doyle–Turner, electron", ORANGE, (0, (4, 4))),
    "doyle-turner-xray": ("Doyle–Turner, X-ray", VERMILLION, ":"),
    "lobato": ("Lobato–Van Dyck", BLACK, "-"),
}


def silicon(plane: str, charge: int = 1, model: str = "lobato") -> vrjax.Potential:
    return vrjax.planar_potential("Si", plane, charge=charge, model=model)
