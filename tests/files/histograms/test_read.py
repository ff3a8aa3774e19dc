import os
from pathlib import Path

import numpy as np
import pytest
import uproot
from numpy.testing import assert_allclose, assert_array_equal
from uproot.writing import identify

from vrjax.files.histograms.read import read_histogram
from vrjax.files.histograms.titles import read_title

ENTRY = np.array([-2.0, 0, 2])
DEFLECTION = np.array([-10.0, -5, 0, 5])
COUNTS = np.array([[1.0, 0, 3], [40, 5, 6]])
TITLES = ("#theta_{in} [#murad]", "#Delta#theta_{x} [#murad]")
BINS = "entry_urad,deflection_urad,counts\n-1,-7.5,1\n-1,2.5,3\n1,-7.5,40\n1,-2.5,5\n1,2.5,6\n"


def th2(counts=COUNTS, edges=(ENTRY, DEFLECTION), titles=TITLES, variances=None, overflow=0):
    axes = [
        identify.to_TAxis(f"{letter}axis", title, len(e) - 1, e[0], e[-1])
        for letter, title, e in zip("xy", titles, edges, strict=True)
    ]
    data = np.pad(counts, 1).T.ravel()
    data[-1] = overflow
    sumw2 = data if variances is None else np.pad(variances, 1).T.ravel()
    return identify.to_TH2x("h", "", data, *[0.0] * 8, sumw2.astype(float), *axes)


@pytest.fixture
def root(tmp_path):
    def write(objects):
        with uproot.recreate(tmp_path / "run.root") as file:
            file.update(objects)
        return tmp_path / "run.root"

    return write


@pytest.fixture
def text(tmp_path):
    def write(content):
        (tmp_path / "run.csv").write_text(content, encoding="utf-8")
        return tmp_path / "run.csv"

    return write


def assert_is_the_example(histogram):
    assert_array_equal(histogram.counts, COUNTS)
    assert_allclose(histogram.entry_edges_rad, ENTRY * 1e-6, atol=1e-18)
    assert_allclose(histogram.deflection_edges_rad, DEFLECTION * 1e-6, atol=1e-18)


@pytest.mark.parametrize(
    ("title", "role", "unit"),
    [
        ("#theta_{out}-#theta_{in} [#murad]", "deflection", "urad"),
        ("Impact Angle #theta_{x} (#mu rad)", "entry", "urad"),
        (r"$\Delta\theta$ [$\mu$rad]", "deflection", "urad"),
        ("Δθ, mrad", "deflection", "mrad"),
        ("theta_in_urad", "entry", "urad"),
        ("exit_angle_in_urad", "exit", "urad"),
        ("Angle in mrad", None, "mrad"),
        ("#murad", None, "urad"),
        ("Tracks/thetaOut_x", "exit", ""),
        ("deflection_low_rad", "deflection low", "rad"),
        ("deflection_error_urad", None, "urad"),
    ],
)
def test_titles(title, role, unit):
    assert read_title(title)[:2] == (role, unit)


def test_the_only_2d_histogram_is_taken_even_in_a_directory(root):
    path = root({"run/7/map": th2(overflow=5), "spot": (COUNTS[0], DEFLECTION)})
    histogram = read_histogram(path)
    assert_is_the_example(histogram)
    assert histogram.source == f"{path}:run/7/map"
    assert histogram.notes == ("5 counts (8.33%) lie outside the bins, and are not used.",)
    assert_is_the_example(read_histogram(path, name="map", unit="µrad"))

    alone = read_histogram(path, name="spot", unit="mrad")
    assert alone.entry_edges_rad is None
    assert_array_equal(alone.counts, COUNTS[0])
    assert_allclose(alone.deflection_edges_rad, DEFLECTION * 1e-3)


@pytest.mark.parametrize("titles", [TITLES[::-1], ("[#murad]", TITLES[0])])
def test_swapped_axes(root, titles):
    histogram = read_histogram(root({"h": th2(COUNTS.T, (DEFLECTION, ENTRY), titles)}))
    assert_is_the_example(histogram)
    assert "x is the deflection" in histogram.notes[0]


@pytest.mark.parametrize(
    ("objects", "options", "message"),
    [
        ({"a": th2(), "b": th2()}, {}, "2-D histograms 'a', 'b'"),
        ({"a": th2()}, {"name": "c"}, "'c' does not name one.*'a'"),
        ({"a": "words"}, {}, "no TH1, TH2 or tree. It holds 'TObjString'"),
        ({"a": th2(titles=("", ""))}, {}, "'the x axis' states no unit"),
        ({"a": th2()}, {"unit": "mrad"}, "given as mrad"),
        ({"a": th2(titles=("x [mm]", TITLES[1]))}, {}, "is a length"),
        ({"a": th2(titles=(TITLES[0], "#theta_{out} [#murad]"))}, {}, "exit angle less"),
        ({"a": th2(2 * COUNTS, variances=4 * COUNTS)}, {}, "weighted"),
        ({"a": th2(COUNTS / 7)}, {}, "weighted"),
        ({"a": th2(0 * COUNTS)}, {}, "empty"),
        ({"a": th2(np.full((2, 3), 32767, np.int16))}, {}, "TH2S is full"),
    ],
)
def test_bad_root_files(root, objects, options, message):
    with pytest.raises(ValueError, match=message):
        read_histogram(root(objects), **options)


def test_files_cut_short(root, tmp_path):
    np.savez(tmp_path / "run.npz", deflection_urad=np.arange(99))
    for path in (root({"h": th2()}), tmp_path / "run.npz"):
        path.write_bytes(path.read_bytes()[:300])
        with pytest.raises(ValueError, match="damaged"):
            read_histogram(path)


@pytest.mark.parametrize(
    "content",
    [
        BINS,
        BINS.replace("counts\n", "counts\n-,-,-\n"),
        "Run 7\n\n" + BINS.replace(",", ";").replace(".", ","),
        "N|deflection|entry\n-|mrad|urad\n1|-0.0075|-1\n3|0.0025|-1\n40|-0.0075|1\n"
        "5|-0.0025|1\n6|0.0025|1\n",
        "entry_urad,-7.5,-2.5,2.5\n-1,1,0,3\n1,40,5,6\n",
        "deflection [µrad],1,-1\n-7.5,40,1\n-2.5,5,0\n2.5,6,3\n",
    ],
)
def test_tables_of_bins(text, content):
    assert_is_the_example(read_histogram(text(content)))


def test_unused_columns_are_named(text):
    notes = read_histogram(text("deflection_urad,prescale\n1.3,5\n2.9,1\n7.1,1\n")).notes
    assert "not used: 'prescale'" in notes[0]


def test_uneven_bins(text):
    path = text("deflection_low,deflection_high,counts\n0,1,5\n1,4,6\n6,7,2\n")
    histogram = read_histogram(path, unit="urad")
    assert_array_equal(histogram.counts, [5, 6, 0, 2])
    assert_allclose(histogram.deflection_edges_rad, np.array([0, 1, 4, 6, 7]) * 1e-6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("1,2\n3,4\n", "No deflection is named"),
        (BINS.replace("counts", "z"), "look like bins"),
        (
            "kick_urad,kick_low_urad,kick_high_urad,z\n1,0,2,5\n4,2,6,6\n6.3,6,6.6,2\n",
            "look like bins",
        ),
        (BINS.replace("_urad", ""), "states no unit"),
        (BINS.replace("40", "4o0"), "row 4, column 'counts'"),
        (BINS.replace("40", ""), "'counts' lacks a finite number in row 3 of the bins"),
        (BINS.replace("40", "0.4"), "weighted"),
        (BINS + "1,2.5,6\n", "listed more than once"),
        (BINS + "1,4.1,6\n", "not the centres"),
        ("deflection_urad,n\n0.5,90\n1.5,80\n2.5,70\n4.5,99\n", "not the centres"),
        ("deflection_low_urad,deflection_high_urad,n\n0,2,5\n1,3,6\n", "overlap"),
        ("run,deflection_urad\nA,1.3\nB,2.9\nTotal,4.2\n", "neither a bin nor an event"),
        ("entry_urad;-7,5;2,5\n1;3.000;1\n2;1;1\n", "may mean 3.000 or 3000"),
        ("deflection_urad,weight\n1.3,1\n2.9,0.5\n", "weighted by 'weight'"),
        ("deflection_x_urad,deflection_y_urad\n1,2\n", "--bend-plane x or"),
        ("deflection_urad\n" + "1.5\n" * 25_000 + "oops\n2\n", "Row 25002 is 'oops'"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_tables(text, content, message):
    with pytest.raises(ValueError, match=message):
        read_histogram(text(content))


@pytest.mark.parametrize(
    "arrays",
    [
        {"counts": COUNTS, "entry_edges_urad": ENTRY, "deflection_edges_mrad": DEFLECTION / 1e3},
        {"counts": COUNTS.T.astype(int), "entry_edges": ENTRY, "deflection_edges": DEFLECTION},
        {"H": COUNTS, "xedges": ENTRY, "yedges": DEFLECTION},
    ],
)
def test_npz_histograms(tmp_path, arrays):
    np.savez_compressed(tmp_path / "run.npz", **arrays)
    assert_is_the_example(read_histogram(tmp_path / "run.npz", unit="urad"))


@pytest.mark.parametrize("form", ["short csv", "long csv", "npz", "TTree", "default tree"])
def test_events_are_counted(tmp_path, form):
    size = 500 if form == "short csv" else 30_000
    entry, kick = np.random.default_rng(0).normal([0, -14], [10, 6], (size, 2)).T
    kick[:1] = np.nan if size == 500 else 9999
    events = {"thetaIn_x": entry, "thetaIn_y": entry[::-1], "thetaOut_x": entry + kick}
    path, name = tmp_path / "events", "thetaIn_x,thetaOut_x"
    if form.endswith("csv"):
        np.savetxt(path, np.transpose([*events.values()]), delimiter=",", header=",".join(events))
    elif form == "npz":
        np.savez(path := path.with_suffix(".npz"), **events)
    else:
        with uproot.recreate(path) as file:
            if form == "TTree":
                file.mktree("tracks", dict.fromkeys(events, float)).extend(events)
            else:
                file["tracks"] = events
        name = f"tracks:{name}"
    histogram = read_histogram(path, name=name, unit="urad")
    edges = histogram.entry_edges_rad * 1e6, histogram.deflection_edges_rad * 1e6
    assert_array_equal(histogram.counts, np.histogram2d(entry[1:], kick[1:], edges)[0])
    assert 0.995 * size < histogram.counts.sum() < size
    assert np.diff(edges[1]).max() < 0.3


def test_rounded_events_keep_their_mean_and_make_no_comb(tmp_path):
    np.savez(tmp_path / "run.npz", deflection_urad=np.tile(np.arange(1200) * 0.3, 2))
    histogram = read_histogram(tmp_path / "run.npz")
    assert set(histogram.counts[histogram.counts > 0]) == {6}
    edges = histogram.deflection_edges_rad * 1e6
    mean = np.average((edges[1:] + edges[:-1]) / 2, weights=histogram.counts)
    assert mean == pytest.approx(0.3 * 1199 / 2)


@pytest.mark.skipif("VRJAX_UA9_DIR" not in os.environ, reason="needs the UA9 files")
@pytest.mark.parametrize(
    ("crystal", "name", "shape", "total", "first_edges_urad"),
    [
        ("STF45", "dTheta_x_vs_Impact_x_cor", (450, 600), 170_800, (-150, -200)),
        ("STF49", None, (100, 350), 172_249, (-50, -50)),
        ("QMP27", None, (100, 200), 274_159, (-50, -50)),
    ],
)
def test_real_files(crystal, name, shape, total, first_edges_urad):
    histogram = read_histogram(Path(os.environ["VRJAX_UA9_DIR"], f"{crystal}.root"), name=name)
    assert (histogram.counts.shape, histogram.counts.sum()) == (shape, total)
    first = histogram.entry_edges_rad[0], histogram.deflection_edges_rad[0]
    assert_allclose(first, np.array(first_edges_urad) * 1e-6)
    assert len(histogram.notes) == 1
