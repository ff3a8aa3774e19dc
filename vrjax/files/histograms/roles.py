"""Which column or axis plays which role: the one rule for tables, trees and histograms.

A role goes to the title that the user assigns, or else to the only one that names it. All else
is refused, with the titles and the option that would settle it.
"""

import itertools
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from vrjax.files.histograms.titles import ALIVE, COUNTS, DEFLECTION, ENTRY, EXIT, Title, read_title
from vrjax.files.tables.columns import Vector, rivals
from vrjax.files.tables.table import listed
from vrjax.physics.spelling import tidy

# Assigned to a role that no column is to play.
NO_COLUMN = "none"
_OF_XSUITE = re.compile(r"(?<![a-zA-Z])(?:p[xy]|zeta|at_turn|particle_id)(?![a-z])")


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


class Series(NamedTuple):
    """Numbers as they are stored, with their title and the unit that the file states, if any."""

    title: str
    values: Vector
    unit: str


def choose_columns(titles: Sequence[str], request: Request) -> dict[str, str]:
    """The title that plays each role."""
    given = _given(titles, request)
    chosen = {role: [title] for role, title in given.items() if title != NO_COLUMN}
    offered = _offered(titles if request.name is None else (), given)
    planes = {read_title(title).plane for title in given.values()} - {""}
    plane = request.plane or (planes.pop() if len(planes) == 1 else _plane(offered, chosen))

    found = _best(offered, plane) | chosen
    deflections = map(read_title, found.get(DEFLECTION, ()))
    is_sure = any(said.is_plain and said.is_sure for said in deflections)
    by_difference = EXIT in chosen or ({ENTRY, EXIT} <= set(found) and not is_sure)
    found.pop(DEFLECTION if by_difference and DEFLECTION not in chosen else EXIT, None)
    roles = {role: candidates[0] for role, candidates in found.items()}
    for role, (first, *others) in found.items():
        # Our own files end with the settings of the run, which may repeat the titles of the data.
        if others and "vrjax_version" not in titles:
            doubted = {r: roles[r] for r in roles if len(found[r]) > 1}
            raise _refusal(rivals(role, first, others[0]), titles, doubted)
    hints = {s.role: t for t, s in offered.items() if s.is_plain and s.plane in ("", plane)} | roles
    if not _dimensions(roles):
        pair = {role: hints[role] for role in (ENTRY, EXIT) if role in hints}
        problem = "No deflection is named, nor an entry and an exit angle in one plane."
        raise _refusal(problem, titles, pair if len(pair) == 2 else {DEFLECTION: "NAME"})
    if ENTRY in hints and _dimensions(roles) == 1:
        raise _doubt(ENTRY, hints[ENTRY], titles)
    return roles


def choose_axes(titles: Sequence[str], request: Request) -> tuple[list[str], list[str]]:
    """The role of each axis of a histogram, and notes. The user calls the axes x and y."""
    usual, letters = (ENTRY, DEFLECTION)[-len(titles) :], "xy"[: len(titles)]
    said = dict(zip(letters, map(read_title, titles), strict=True))
    by_title = dict(zip(titles, letters, strict=True))
    assigned = {by_title.get(name, name): role for role, name in request.assigned.items()}
    roles = {axis: _angle(t.role) for axis, t in said.items() if t.role and t.evidence} | assigned
    if not set(assigned) <= set(letters):
        raise ValueError(f"The axes are titled {listed(titles)}. Call them {listed(letters)}.")
    orders = (dict(zip(letters, order, strict=True)) for order in itertools.permutations(usual))
    if not (found := next((order for order in orders if roles.items() <= order.items()), None)):
        raise ValueError(
            f"The axes are titled {listed(titles)}. Give a histogram of the deflection, which is "
            "the exit angle less the entry angle, alone or against the entry angle."
        )
    planes = {request.plane or "", *(said[x].plane for x in letters if x not in assigned)} - {""}
    vague = [axis for axis in letters if axis not in roles]
    if len(planes) > 1 or any(said[axis].role or not said[axis].is_plain for axis in vague):
        problem = "A title does not say that its axis holds an angle in the plane of the bend."
        raise _refusal(problem, titles, {role: axis for axis, role in found.items()}, "axes")
    taken = ", and ".join(f"{axis} was taken as the {found[axis]} angle" for axis in vague)
    notes = [f"No title says what it is, so {taken}."] if vague else []
    if found["x"] != usual[0] and not assigned:
        notes.insert(0, "By the titles of the axes, x is the deflection and y the entry angle.")
    return list(found.values()), notes


def doubts(angles: Mapping[str, Series], request: Request, are_bins: bool) -> list[str]:
    """Notes on the titles that serve by only some of their words. A counter is refused."""
    notes = []
    for role, (title, values, unit) in angles.items():
        if request.names(title):
            continue
        if not (said := read_title(title)).is_plain:
            notes.append(f"{title!r} was taken as the {role} angle, by only some of its words.")
        if not (said.is_sure or unit or are_bins) and (values == abs(values.round())).all():
            raise _doubt(role, title, [series.title for series in angles.values()])
    return notes


def _refusal(
    problem: str, titles: Sequence[str], guess: Mapping[str, str], kind: str = "columns"
) -> ValueError:
    """An error that lists the titles, and shows how to give `guess` or another choice."""
    flags = " ".join(f"--{role}-column {shlex.quote(title)}" for role, title in guess.items())
    way = f"give {flags}, or " + ", ".join(f"{role}={title!r}" for role, title in guess.items())
    if not set(guess) <= {ENTRY, EXIT, DEFLECTION, COUNTS}:
        way = "list those to use, between commas, with --histogram, or name="
    return ValueError(f"{problem} The {kind} are {listed(titles)}. To choose, {way} in Python.")


def _doubt(role: str, title: str, titles: Sequence[str]) -> ValueError:
    """The error for a title that names a role, but may be no angle."""
    problem = (
        f"{title!r} may be the {role} angle, or else a position or a counter. "
        f"To leave it out, give --{role}-column {NO_COLUMN}, or {role}={NO_COLUMN!r} in Python."
    )
    return _refusal(problem, titles, {role: title})


def _given(titles: Sequence[str], request: Request) -> dict[str, str]:
    """The roles that the user gave. In a list, a title that names none takes one by its place."""
    # Xsuite's `state` is positive until a particle is lost. Elsewhere the word means other things.
    flags = ["alive", "state_out", "state"] if any(map(_OF_XSUITE.search, titles)) else ["alive"]
    alive = [title for flag in flags for title in titles if _is_called(title.lower(), flag)][:1]
    names = {ALIVE: alive[0], **request.assigned} if alive else request.assigned
    given = {role: _find(titles, name) for role, name in names.items()}
    chosen = [_find(titles, name) for name in request.titles if name not in alive]
    by_place = [DEFLECTION] if len(chosen) == 1 else [ENTRY, DEFLECTION, COUNTS]
    for title in sorted(chosen, key=lambda title: read_title(title).role is None):
        free = (role for role in by_place[chosen.index(title) :] if role not in given)
        role = read_title(title).role or next(free, COUNTS)
        if title not in given.values() and given.setdefault(role, title) != title:
            raise _refusal(rivals(role, given[role], title), titles, {role: title})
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
    ends = [_angle(role) for role in roles if role != _angle(role)]
    whole = {role for role in roles if role == _angle(role) or ends.count(_angle(role)) == 2}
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
    if "x" not in named and y > x:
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
    """The role without any end of a bin."""
    return role.partition(" ")[0]
