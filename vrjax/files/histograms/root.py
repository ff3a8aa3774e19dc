"""Histograms and trees of events in ROOT files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import uproot

from vrjax.files.histograms.columns import MAX_EVENTS, choose_columns, from_columns, outside
from vrjax.files.histograms.titles import (
    DEFLECTION,
    ENTRY,
    EXIT,
    Series,
    in_radians,
    listed,
    read_title,
)
from vrjax.fitting.beam_test.histogram import MAX_BINS, WEIGHTED, Histogram

_TREE = r"TTree|TNtupleD?|ROOT::RNTuple"
# In order of preference.
_KINDS = {"2-D histograms": "TH2[CSILFD]", "1-D histograms": "TH1[CSILFD]", "trees": _TREE}
# Where a bin of each type stops counting.
_FULL = {"C": 2**7 - 1, "S": 2**15 - 1, "F": 2**24}


def read_root(file: IO[bytes], name: str | None, unit: str | None) -> tuple[Histogram, str]:
    """The histogram, and its name in the file. A tree's `name` may end in `:branch,branch`."""
    with _readable():
        directory = uproot.open(file)
        classes = directory.classnames(cycle=False)
    branches = None
    if name is not None and name not in classes and ":" in name:
        name, _, branches = name.rpartition(":")
    name = _choose(classes, name)
    if re.fullmatch(_TREE, classes[name]):
        with _readable():
            tree = directory[name]
        return _from_tree(tree, branches, unit), name
    # Its counts and their variances take up to 16 bytes a bin.
    if directory.key(name).data_uncompressed_bytes > 20 * MAX_BINS:
        raise ValueError(f"{name!r} is over the limit of {MAX_BINS:,} bins. Use wider bins.")
    with _readable():
        stored = directory[name]
    return _from_histogram(stored, unit), name


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A damaged file fails in many ways, deep inside uproot.
        raise ValueError("It is a damaged ROOT file, or one that was never closed.") from error


def _choose(classes: dict[str, str], wanted: str | None) -> str:
    kinds = {
        kind: [name for name, stored in classes.items() if re.fullmatch(pattern, stored)]
        for kind, pattern in _KINDS.items()
    }
    kinds = {kind: names for kind, names in kinds.items() if names}
    if not kinds:
        found = listed(sorted(set(classes.values()))) or "nothing"
        raise ValueError(f"It has no TH1, TH2 or tree. It holds {found}.")
    if wanted is None:
        matches, problem = next(iter(kinds.values())), "There is more than one to choose from"
    else:
        usable, wanted = [name for names in kinds.values() for name in names], wanted.strip("/")
        matches = [wanted] if wanted in usable else [n for n in usable if n.endswith(f"/{wanted}")]
        problem = f"{wanted!r} does not name one histogram or tree"
        problem = f"{wanted!r} is a {classes[wanted]}" if wanted in classes else problem
    if len(matches) != 1:
        offer = "; ".join(f"the {kind} {listed(names)}" for kind, names in kinds.items())
        raise ValueError(f"{problem}. Name one with --histogram, or name= in Python: {offer}.")
    return matches[0]


def _from_histogram(stored: Any, unit: str | None) -> Histogram:
    counts = stored.values().astype(np.float64)
    if not np.allclose(stored.variances(), counts, rtol=1e-5, atol=0):
        raise ValueError(f"The histogram is weighted: its errors are not √counts. {WEIGHTED}")
    if counts.max() == _FULL.get(stored.classname[-1]):
        raise ValueError(f"A bin of this {stored.classname} is full. Fill one of type D instead.")
    titles = [str(axis.member("fTitle")) for axis in stored.axes]
    roles, units = zip(*map(read_title, titles), strict=True)
    if EXIT in roles or roles in [(ENTRY,), (ENTRY, ENTRY), (DEFLECTION, DEFLECTION)]:
        raise ValueError(
            f"The axes are titled {listed(titles)}. Give a histogram of the deflection, which is "
            "the exit angle less the entry angle, alone or against the entry angle."
        )
    axes = [
        Series(title or f"the {letter} axis", axis.edges(), stated)
        for title, letter, axis, stated in zip(titles, "xy", stored.axes, units, strict=False)
    ]
    edges = in_radians(axes, unit)
    notes = outside(stored.values(flow=True).sum(dtype=np.float64), counts.sum())
    if len(axes) == 2 and (roles[0] == DEFLECTION or roles[1] == ENTRY):
        counts, edges = counts.T, edges[::-1]
        notes.append("By the titles of the axes, x is the deflection and y the entry angle.")
    elif not {ENTRY, DEFLECTION} & set(roles):
        taken = "the entry angle, and y as the deflection" if len(axes) == 2 else "the deflection"
        notes.append(f"No title says what the axes are, so x was taken as {taken}.")
    return Histogram(counts, *edges[::-1], notes=notes)


def _from_tree(tree: Any, branches: str | None, unit: str | None) -> Histogram:
    if tree.num_entries > MAX_EVENTS:
        raise ValueError(f"The tree is over the limit of {MAX_EVENTS:,} events. Bin it first.")
    columns = {}
    for role, title in choose_columns(tree.keys(), branches).items():
        try:
            values = np.asarray(tree[title].array(library="np"), np.float64)
        except Exception as error:  # As above; and a branch may hold any C++ type.
            raise ValueError(f"Cannot read one number an event from {title!r}.") from error
        columns[role] = Series(title, values, read_title(title)[1])
    return from_columns(columns, unit)
