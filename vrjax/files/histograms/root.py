"""Histograms and trees of events in ROOT files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import uproot

from vrjax.files.histograms.columns import MAX_EVENTS, OUTSIDE, from_columns, in_radians
from vrjax.files.histograms.roles import Request, Series, choose_axes, choose_columns
from vrjax.files.histograms.titles import DEFLECTION, ENTRY, read_title
from vrjax.files.tables.table import listed
from vrjax.fitting.beam_test.histogram import MAX_BINS, WEIGHTED, Histogram

_TREE = r"TTree|TNtupleD?|ROOT::RNTuple"
# In order of preference.
_KINDS = {"2-D histograms": "TH2[CSILFD]", "1-D histograms": "TH1[CSILFD]", "trees": _TREE}
# Where a bin of each type stops counting.
_FULL = {"C": 2**7 - 1, "S": 2**15 - 1, "F": 2**24}


def read_root(file: IO[bytes], request: Request) -> tuple[Histogram, str]:
    """The histogram, and its name in the file. A tree's `name` may end in `:branch,branch`."""
    name, branches = request.name, None
    with _readable():
        directory = uproot.open(file)
        # Without a cycle, as in `h;1`, a name means its latest.
        classes = directory.classnames(cycle=bool(re.search(r";\d+(:|$)", name or "")))
    if name is not None and name not in classes and ":" in name:
        name, _, branches = name.rpartition(":")
    name = _choose(classes, name)
    is_tree = re.fullmatch(_TREE, classes[name])
    # A histogram's counts and their variances take up to 16 bytes a bin.
    if not is_tree and directory.key(name).data_uncompressed_bytes > 20 * MAX_BINS:
        raise ValueError(f"{name!r} is over the limit of {MAX_BINS:,} bins. Use wider bins.")
    with _readable():
        stored = directory[name]
    read = _from_tree if is_tree else _from_histogram
    return read(stored, request._replace(name=branches)), name


@contextmanager
def _readable(problem: str = "It is a damaged ROOT file, or one never closed.") -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A damaged file fails in many ways, deep inside uproot.
        raise ValueError(problem) from error


def _choose(classes: dict[str, str], wanted: str | None) -> str:
    kinds: dict[str, list[str]] = {}
    for kind, pattern in _KINDS.items():
        if names := [name for name, stored in classes.items() if re.fullmatch(pattern, stored)]:
            kinds[kind] = names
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


def _from_histogram(stored: Any, request: Request) -> Histogram:
    counts = stored.values().astype(np.float64)
    if not np.allclose(stored.variances(), counts, rtol=1e-5, atol=0):
        raise ValueError(f"The histogram is weighted: its errors are not √counts. {WEIGHTED}")
    if counts.max() == _FULL.get(stored.classname[-1]):
        raise ValueError(f"A bin of this {stored.classname} is full. Fill one of type D instead.")
    titles = [str(axis.member("fTitle")) for axis in stored.axes]
    roles, notes = choose_axes(titles, request)
    axes = {
        role: Series(title or f"the {letter} axis", axis.edges(), read_title(title).unit)
        for role, title, letter, axis in zip(roles, titles, "xy", stored.axes, strict=False)
    }
    edges, origins = in_radians(axes, request.unit)
    left_out = {OUTSIDE: round(stored.values(flow=True).sum(dtype=np.float64) - counts.sum())}
    counts = counts.T if roles[0] == DEFLECTION else counts
    axes_edges = edges[DEFLECTION], edges.get(ENTRY)
    return Histogram(counts, *axes_edges, notes=notes, columns=origins, left_out=left_out)


def _from_tree(tree: Any, request: Request) -> Histogram:
    if tree.num_entries > MAX_EVENTS:
        raise ValueError(f"The tree is over the limit of {MAX_EVENTS:,} events. Bin it first.")
    with _readable():
        places = dict(_leaves(tree))
    columns = {}
    for role, title in choose_columns(list(places), request).items():
        branch, leaf = places[title]
        with _readable(f"Cannot read one number an event from {title!r}."):
            stored = tree[branch].array()
            values = np.asarray(stored[leaf] if leaf else stored, np.float64)
        columns[role] = Series(title, values, read_title(title).unit)
    return from_columns(columns, request)


def _leaves(tree: Any) -> Iterator[tuple[str, tuple[str, str | None]]]:
    """Each column's title, with its branch and, if that holds a list of leaves, its leaf."""
    for branch in tree.keys():  # noqa: SIM118, since a tree iterates over its branches.
        leaves = tree[branch].member("fLeaves") if isinstance(tree, uproot.TTree) else []
        names = [leaf.member("fName") for leaf in leaves] if len(leaves) > 1 else [None]
        yield from ((f"{branch}/{name}" if name else branch, (branch, name)) for name in names)
