"""Materials, planes and atomic models, from the ways physicists write them. Imports no JAX."""

import math
import re

MATERIALS = ("C", "Si", "Ge", "W")
PLANES = ("100", "110", "111")
MODELS = ("lobato", "doyle-turner", "doyle-turner-xray", "moliere", "moliere-modified")

_SYMBOLS = {symbol.lower(): symbol for symbol in MATERIALS} | {
    "carbon": "C",
    "diamond": "C",
    "silicon": "Si",
    "germanium": "Ge",
    "tungsten": "W",
    "wolfram": "W",
}
_MILLER_INDICES = re.compile(
    r"[({]?\s*" + r"[\s,]*".join([r"[-−]?([0-9])\u0305?"] * 3) + r"\s*[)}]?"
)


def material_symbol(material: object) -> str:
    """The chemical symbol for a symbol or a name in any case: "si", "Silicon", "diamond"."""
    symbol = _SYMBOLS.get(str(material).strip().lower())
    if symbol is None:
        raise ValueError(f"Unknown material {material!r}. Choose from {', '.join(MATERIALS)}.")
    return symbol


def plane_name(plane: object) -> str:
    """The family of planes for Miller indices such as 110, "(1-10)", "220" or (0, 1, 1).

    In a cubic crystal, signs, order and a common factor do not change the family.
    """
    text = str(plane)
    if isinstance(plane, tuple | list):
        text = " ".join(map(str, plane)) if len(plane) == 3 else ""
    if match := _MILLER_INDICES.fullmatch(text.strip()):
        indices = sorted(map(int, match.groups()), reverse=True)
        factor = math.gcd(*indices) or 1
        name = "".join(str(index // factor) for index in indices)
        if name in PLANES:
            return name
    raise ValueError(f"Unknown plane {plane!r}. Choose from {', '.join(PLANES)}.")


def model_name(model: object) -> str:
    """The name of an atomic model, whatever its case, accents and separators."""
    name = re.sub(r"[\s_–-]+", "-", str(model).strip().lower())
    name = name.replace("è", "e").replace("x-ray", "xray")
    if name not in MODELS:
        raise ValueError(f"Unknown model {model!r}. Choose from {', '.join(MODELS)}.")
    return name
