"""How a potential is made: to record it with a result, and to make it again with a change."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np

from vrjax.potentials.atoms import Moliere, atom_model
from vrjax.potentials.base import Potential, with_charge
from vrjax.potentials.crystals import CrystalPotential, planar_potential


def recipe(potential: Any) -> dict[str, Any]:
    """{"name": …, "arguments": …}, fit for JSON: the function or class, and what it takes."""
    if isinstance(potential, CrystalPotential):
        name, arguments = "planar_potential", _crystal_arguments(potential)
    else:
        name, arguments = type(potential).__name__, _fields(potential)
    return {"name": name, "arguments": {key: _plain(value) for key, value in arguments.items()}}


def variable_parameters(potential: Potential) -> list[str]:
    """The names that `varied` accepts."""
    arguments = recipe(potential)["arguments"]
    names = [name for name, value in arguments.items() if type(value) in (int, float)]
    if isinstance(potential, CrystalPotential):
        names.append("temperature_k")
    return names if "charge" in names else [*names, "charge"]


def varied(potential: Potential, changes: Mapping[str, float]) -> Potential:
    """`potential` with some arguments replaced. A charge multiplies one that has none."""
    if not changes:
        return potential
    if isinstance(potential, CrystalPotential):
        return _varied_crystal(potential, changes)
    own = {name: value for name, value in changes.items() if name in _fields(potential)}
    try:
        changed = dataclasses.replace(potential, **own) if own else potential
    except TypeError:
        raise ValueError(
            f"Cannot vary {', '.join(own)}: {type(potential).__name__}.__init__ does not take the "
            "class's fields. Scan each potential on its own."
        ) from None
    return changed if len(own) == len(changes) else with_charge(changed, changes["charge"])


def _varied_crystal(crystal: CrystalPotential, changes: Mapping[str, float]) -> CrystalPotential:
    arguments = _crystal_arguments(crystal)
    atom = arguments.pop("atom", None)
    if "temperature_k" in changes:
        del arguments["u"]
    arguments.update(changes)
    changed = planar_potential(**arguments)
    if atom is None:
        return changed
    return eqx.tree_at(lambda c: (c.atom.a, c.atom.b), changed, (atom.a, atom.b))


def _crystal_arguments(crystal: CrystalPotential) -> dict[str, Any]:
    names = ("material", "plane", "model", "charge", "u", "lattice_constant")
    arguments = {name: getattr(crystal, name) for name in names}
    atom, published = crystal.atom, atom_model(crystal.material, crystal.model)
    if isinstance(atom, Moliere):
        arguments["screening_radius"] = atom.screening_radius
    if not (np.array_equal(atom.a, published.a) and np.array_equal(atom.b, published.b)):
        arguments["atom"] = atom
    return arguments


def _fields(module: Any) -> dict[str, Any]:
    return {field.name: getattr(module, field.name) for field in dataclasses.fields(module)}


def _plain(value: Any) -> Any:
    if isinstance(value, eqx.Module):
        return recipe(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    return value if isinstance(value, str | int | float | None) else repr(value)
