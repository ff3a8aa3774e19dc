"""Which column or axis plays which role: the one rule for tables, trees and histograms.

A role goes to the title that the user assigns, or else to the only one that names it. All else
is refused, with the titles and the option that would settle it.
"""

import re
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
    offered = _offered(titles if request.name is None else (), given)
    planes = {read_title(title).plane for title in given.values()} - {""}
    plane = request.plane or (planes.pop() if len(planes) == 1 else _plane(offered, chosen))

    found = _best(offered, plane) | chosen
    deflections = map(read_title, found.get(DEFLECTION, ()))
    is_sure = any(said.is_plain and said.evidence == Evidence.STATED for said in deflections)
    by_difference = EXIT in chosen or ({ENTRY, EXIT} <= set(found) and not is_sure)
    found.pop(DEFLECTION if by_difference and DEFLECTION not in chosen else EXIT, None)
    roles = {role: candidates[0] for role, candidates in found.items()}
    for role, (first, *others) in found.items():
        # Our own files end with the settings of the run, which may repeat the titles of the data.
        if others and "vrjax_version" not in titles:
            problem = f"Both {first!r} and {others[0]!r} could be the {role} column."
            raise _refusal(problem, titles, {r: roles[r] for r in roles if len(found[r]) > 1})
    hints = {s.role: t for t, s in offered.items() if s.is_plain and s.plane in ("", plane)} | roles
    if not _dimensions(roles):
        pair = {role: hints[role] for role in (ENTRY, EXIT) if role in hints}
        problem = "No deflection is named, nor an entry and an exit angle in one plane."
        raise _refusal(problem, titles, pair if len(pair) == 2 else {DEFLECTION: "NAME"})
    if ENTRY in hints and _dimensions(roles) == 1:
        raise doubtful_role(ENTRY, hints[ENTRY], titles)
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


def _refusal(problem: str, titles: Sequence[str], guess: Mapping[str, str]) -> ValueError:
    """An error that lists the columns, and shows how to give `guess` or another choice."""
    return ValueError(f"{problem} The columns are {listed(titles)}. To choose, {_options(guess)}")


def doubtful_role(role: str, title: str, titles: Sequence[str]) -> ValueError:
    """The error for a title that names a role, but may be no angle."""
    problem = (
        f"{title!r} may be the {role} angle, or else a position or a counter. "
        f"To leave it out, give --{role}-column {NO_COLUMN}, or {role}={NO_COLUMN!r} in Python."
    )
    return _refusal(problem, titles, {role: title})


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
            raise _refusal(problem, titles, {role: title})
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
    return name in (title, re.split("[/.]", title)[-1], title.partition(" [")[0])


def _offered(titles: Sequence[str], given: Mapping[str, str]) -> dict[str, Title]:
    """The titles that name a role which is still free."""
    free = {title: read_title(title) for title in titles if title not in given.values()}
    roles = {said.role for said in free.values() if said.role and _angle(said.role) not in given}
    # One end without the other, such as `dtheta_max`, is no end of a bin.
    whole = {r for r in roles if r == _angle(r) or {_angle(r) + LOW, _angle(r) + HIGH} <= roles}
    return {title: said for title, said in free.items() if said.role in whole}


def _best(offered: Mapping[str, Title], plane: str) -> dict[str, list[str]]:
    """For each role, the titles with the most evidence for it, leaving out the other plane."""
    usable = {t: s for t, s in offered.items() if s.evidence and s.plane in ("", plane)}
    found: dict[str, list[str]] = {}
    for title, said in usable.items():
        if said.evidence == max(s.evidence for s in usable.values() if s.role == said.role):
            found.setdefault(str(said.role), []).append(title)
    return found


def _plane(offered: Mapping[str, Title], chosen: dict[str, list[str]]) -> str:
    """The only plane that is named; or x, if y says less. Titles without one count for both."""
    x, y = (_dimensions(_best(offered, plane) | chosen) for plane in "xy")
    named = {said.plane for said in offered.values() if said.evidence}
    if "y" not in named or x > y or not y:
        return "x"
    if "x" not in named and not x:
        return "y"
    angles = [title for title, said in offered.items() if said.evidence and said.role != COUNTS]
    raise ValueError(
        f"There are angles in two planes: {listed(angles)}. For that of the bend, give "
        "--bend-plane x or --bend-plane y, or plane='x' or plane='y' in Python."
    )


def _dimensions(roles: Mapping[str, object]) -> int:
    """Those of the histogram that these roles make, or 0 if they make none."""
    angles = set(map(_angle, roles))
    return 1 + (ENTRY in angles) if DEFLECTION in angles or {ENTRY, EXIT} <= angles else 0


def _angle(role: str) -> str:
    return role.removesuffix(LOW).removesuffix(HIGH)


def _options(choice: Mapping[str, str]) -> str:
    if not set(choice) <= {ENTRY, EXIT, DEFLECTION, COUNTS}:
        return "list those to use, between commas, with --histogram, or name= in Python."
    flags = " ".join(f"--{role}-column {shlex.quote(title)}" for role, title in choice.items())
    keywords = ", ".join(f"{role}={title!r}" for role, title in choice.items())
    return f"give {flags}, or {keywords} in Python."
