"""Which column or axis plays which role: the one rule for tables, trees and histograms.

A role goes to the title that the user assigns, or else to the only one that names it. All else
is refused, with the titles and the option that would settle it.
"""

import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from vrjax.files.histograms.titles import (
    COUNTS,
    DEFLECTION,
    ENTRY,
    EXIT,
    HIGH,
    LOW,
    Evidence,
    Title,
    read_title,
)
from vrjax.physics.spelling import tidy

# Assigned to a role that no column is to play.
NO_COLUMN = "none"


class Request(NamedTuple):
    """What the user says: a list of titles between commas, titles by role, a plane and a unit."""

    name: str | None
    assigned: Mapping[str, str]
    plane: str | None
    unit: str | None

    @property
    def titles(self) -> list[str]:
        """Those in `name`."""
        return [] if self.name is None else [part.strip() for part in self.name.split(",")]

    def names(self, title: str) -> bool:
        """Whether the user chose this title."""
        return any(_is_called(title, name) for name in [*self.titles, *self.assigned.values()])


def choose_columns(titles: Sequence[str], request: Request) -> dict[str, str]:
    """The title that plays each role."""
    given = _given(titles, request)
    chosen = {role: [title] for role, title in given.items() if title != NO_COLUMN}
    taken = set(given.values())
    # Our own files end with the settings of the run, whose titles may repeat those of the data.
    is_ours = "vrjax_version" in titles
    offered = [(t, read_title(t)) for t in titles if t not in taken and request.name is None]
    offered = [(t, said) for t, said in offered if said.role and _angle(said.role) not in given]
    planes = {read_title(title).plane for title in taken} - {""}
    plane = request.plane or (planes.pop() if len(planes) == 1 else _plane(offered, chosen))
    offered = [(t, said) for t, said in offered if said.plane in ("", plane)]

    found = _best(offered)
    # One end without the other, such as `dtheta_max`, is no end of a bin.
    found = {
        r: t for r, t in found.items() if r == _angle(r) or _both_ends(r) <= set(found)
    } | chosen
    deflections = map(read_title, found.get(DEFLECTION, ()))
    is_sure = any(said.is_plain and said.evidence == Evidence.STATED for said in deflections)
    has_better = EXIT in found and (EXIT in given or (ENTRY in found and not is_sure))
    if has_better and DEFLECTION not in given:
        found.pop(DEFLECTION, None)
    if DEFLECTION in found:
        found.pop(EXIT, None)
    roles = {role: candidates[0] for role, candidates in found.items()}
    for role, (first, *others) in found.items():
        if others and not is_ours:
            problem = f"Both {first!r} and {others[0]!r} could be the {role} column."
            rivals = {r: roles[r] for r in roles if len(found[r]) > 1}
            raise refusal(problem, titles, rivals)
    if not _dimensions(roles):
        hints = {role: titles[0] for role, titles in _best(offered, Evidence.NONE).items()} | roles
        has_pair = {ENTRY, EXIT} <= set(hints)
        guess = {role: hints[role] for role in (ENTRY, EXIT)} if has_pair else {DEFLECTION: "NAME"}
        where = f" in the plane {plane}" if request.plane else ""
        raise refusal(
            f"No deflection is named{where}, nor an entry and an exit angle.", titles, guess
        )
    for title, said in offered:
        if said.role == ENTRY and said.is_plain and _dimensions(roles) == 1:
            raise doubtful_role(ENTRY, title, titles)
    return roles


def choose_axes(titles: Sequence[str], request: Request) -> tuple[list[str], list[str]]:
    """The role of each axis of a histogram, and notes. The user calls the axes x and y."""
    usual, letters = [ENTRY, DEFLECTION][-len(titles) :], "xy"[: len(titles)]
    said = dict(zip(letters, map(read_title, titles), strict=True))
    by_title = dict(zip(titles, letters, strict=True))
    assigned = {by_title.get(name, name): role for role, name in request.assigned.items()}
    stated = {axis: _angle(t.role) for axis, t in said.items() if t.role and t.evidence}
    roles = stated | assigned
    heading = f"The axes are titled {listed(titles)}."
    if not set(assigned) <= set(letters):
        raise ValueError(f"{heading} Call them {' and '.join(letters)}.")
    if not set(roles.values()) <= set(usual) or len(set(roles.values())) < len(roles):
        raise ValueError(
            f"{heading} Give a histogram of the deflection, which is the exit angle less the "
            "entry angle, alone or against the entry angle."
        )
    spare = (role for role in usual if role not in roles.values())
    order = [roles.get(axis) or next(spare) for axis in letters]
    unassigned = [axis for axis in letters if axis not in assigned]
    planes = {request.plane or "", *(said[axis].plane for axis in unassigned)} - {""}
    vague = [axis for axis in letters if axis not in roles]
    if len(planes) > 1 or any(said[axis].role or not said[axis].is_plain for axis in vague):
        raise ValueError(
            f"{heading} That does not say that they hold the {' angle and the '.join(usual)} in "
            f"the plane of the bend. If they do, {_options(dict(zip(order, letters, strict=True)))}"
        )
    taken = [f"{axis} was taken as the {order[letters.index(axis)]} angle" for axis in vague]
    notes = [f"No title says what it is, so {', and '.join(taken)}."] if vague else []
    if order != usual and not assigned:
        notes.insert(0, "By the titles of the axes, x is the deflection and y the entry angle.")
    return order, notes


def refusal(problem: str, titles: Sequence[str], guess: Mapping[str, str]) -> ValueError:
    """An error that lists the columns, and shows how to give `guess` or another choice."""
    return ValueError(f"{problem} The columns are {listed(titles)}. To choose, {_options(guess)}")


def doubtful_role(role: str, title: str, titles: Sequence[str]) -> ValueError:
    """The error for a title that names a role, but may be no angle."""
    problem = (
        f"{title!r} may be the {role} angle, or else a position or a counter. "
        f"To leave it out, give --{role}-column {NO_COLUMN}, or {role}={NO_COLUMN!r} in Python."
    )
    return refusal(problem, titles, {role: title})


def listed(names: Sequence[str], most: int = 30) -> str:
    """Names for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def _given(titles: Sequence[str], request: Request) -> dict[str, str]:
    """The roles that the user gave. In a list, a title that names none takes one by its place."""
    given = {role: _find(titles, name) for role, name in request.assigned.items()}
    chosen = [_find(titles, name) for name in request.titles]
    by_place = [DEFLECTION] if len(chosen) == 1 else [ENTRY, DEFLECTION, COUNTS]
    for title in sorted(chosen, key=lambda title: read_title(title).role is None):
        free = (role for role in by_place[chosen.index(title) :] if role not in given)
        role = read_title(title).role or next(free, COUNTS)
        if title not in given.values() and given.setdefault(role, title) != title:
            problem = f"Both {given[role]!r} and {title!r} could be the {role} column."
            raise refusal(problem, titles, {role: title})
    named = [title for title in given.values() if title != NO_COLUMN]
    if len(set(named)) < len(named):
        raise ValueError(f"One column was given two roles: {given}.")
    return given


def _find(titles: Sequence[str], name: str) -> str:
    matches = [t for t in titles if t == name] or [t for t in titles if _is_called(t, name)]
    if len(matches) != 1 and name != NO_COLUMN:
        problem = "more than one" if matches else "no"
        raise ValueError(f"There is {problem} column {name!r}. Choose from {listed(titles)}.")
    return NO_COLUMN if name == NO_COLUMN else matches[0]


def _is_called(title: str, name: str) -> bool:
    """A leaf may go without its branch, and a column without its unit."""
    title, name = tidy(title), tidy(name)
    return (
        title == name or title.endswith((f"/{name}", f".{name}")) or title.startswith(f"{name} [")
    )


def _best(
    offered: list[tuple[str, Title]], least: Evidence = Evidence.BARE
) -> dict[str, list[str]]:
    """For each role, the titles with the most evidence for it."""
    found: dict[str, list[str]] = {}
    for title, said in offered:
        if said.evidence >= max(least, *(o.evidence for _, o in offered if o.role == said.role)):
            found.setdefault(str(said.role), []).append(title)
    return found


def _plane(offered: list[tuple[str, Title]], chosen: dict[str, list[str]]) -> str:
    """The only plane that is named; or x, if y says less. Titles without one count for both."""
    x, y = (_best([pair for pair in offered if pair[1].plane in ("", p)]) | chosen for p in "xy")
    named = {said.plane for _, said in offered if said.evidence}
    if "y" not in named or _dimensions(x) > _dimensions(y) or not _dimensions(y):
        return "x"
    if "x" not in named and not _dimensions(x):
        return "y"
    angles = [title for title, said in offered if said.evidence and said.role != COUNTS]
    raise ValueError(
        f"There are angles in two planes: {listed(angles)}. For that of the bend, give "
        "--bend-plane x or --bend-plane y, or plane='x' or plane='y' in Python."
    )


def _dimensions(roles: Mapping[str, object]) -> int:
    """Those of the histogram that these roles make, or 0 if they make none."""
    angles = {_angle(role) for role in roles if not role.endswith(HIGH)}
    return 1 + (ENTRY in angles) if DEFLECTION in angles or {ENTRY, EXIT} <= angles else 0


def _angle(role: str) -> str:
    return role.removesuffix(LOW).removesuffix(HIGH)


def _both_ends(role: str) -> set[str]:
    return {_angle(role) + LOW, _angle(role) + HIGH}


def _options(choice: Mapping[str, str]) -> str:
    if not set(choice) <= {ENTRY, EXIT, DEFLECTION, COUNTS}:
        return "list those to use, between commas, with --histogram, or name= in Python."
    flags = " ".join(f"--{role}-column {shlex.quote(title)}" for role, title in choice.items())
    keywords = ", ".join(f"{role}={title!r}" for role, title in choice.items())
    return f"give {flags}, or {keywords} in Python."
