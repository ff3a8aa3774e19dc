"""Which column is read as what, in files as other programs write them."""

import shlex

import numpy as np
import pytest
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tests.files.histograms.test_read import COUNTS, DEFLECTION, ENTRY, TITLES, th2
from vrjax.cli.options.histogram import HistogramOptions, reading_json, reading_rows
from vrjax.files.histograms.read import read_histogram
from vrjax.files.series import write_series
from vrjax.files.tables.text import MAX_BYTES

SIZE = 30
IN, KICK, *NOISE = np.random.default_rng(0).normal(0, 9, (10, SIZE))
NOISE = np.round(NOISE, 1)
KICK = KICK - 40
OUT, ROW = IN + KICK, np.arange(SIZE)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("roles") / "tracks"


def table(path, columns, header=None, separator=","):
    rows = [separator.join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    path.write_text("\n".join([header or ",".join(columns), *rows]), encoding="utf-8")
    return path


def root(path, **objects):
    with uproot.recreate(path) as file:
        file.update(objects)
    return path


def assert_true(histogram, rows=slice(None), has_entry=True):
    assert (histogram.entry_edges_rad is not None) == has_entry
    edges = [histogram.entry_edges_rad, histogram.deflection_edges_rad][not has_entry :]
    angles = [1e-6 * IN[rows], 1e-6 * KICK[rows]][not has_entry :]
    assert_array_equal(histogram.counts, np.histogramdd(angles, edges)[0])
    assert histogram.counts.sum() == len(IN[rows])


PAIRS = [
    ("angXin", "angXout"),
    ("px_in", "px_out"),
    ("thetaIn_x", "thetaOut_x"),
    ("x'_in", "x'_out"),
    ("xp_in_urad", "xp_out_urad"),
    ("Initial angle in urad", "Final angle in urad"),
    ("Incoming angle at T1", "Exit angle in x"),
    ("entry", "exit"),
]
DECOYS = {
    **dict.fromkeys(("entry", "event", "Entry$", "entry_id", "exit_code", "n", "kick_count"), ROW),
    **dict.fromkeys(("x_in", "x_out", "posXin", "impact_x", "entry [mm]", "Impact position"), 0),
    **dict.fromkeys(("delta", "delta_p", "delta_x", "dx", "deflected", "theta_in_err"), 0),
    **dict.fromkeys(("dtheta_y", "angYin", "angYout", "py_out", "Vertical deflection"), 0),
}


@pytest.mark.parametrize(("entry", "exit"), PAIRS)
def test_entry_and_exit_angles_beat_what_only_sounds_like_them(path, entry, exit):
    columns = {"delta": NOISE[0], exit: OUT, "delta_x": NOISE[1], entry: IN, "x_in": NOISE[2]}
    columns |= {"dtheta_max": NOISE[3], "dx_urad": NOISE[4]}
    histogram = read_histogram(table(path, columns), unit="urad")
    assert_true(histogram)
    titles = {role: origin.title for role, origin in histogram.columns.items()}
    assert titles == {"entry": entry, "exit": exit, "deflection": f"{exit} − {entry}"}


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([*PAIRS, ("theta_in", None), (None, None), ("a", "b")]),
    st.lists(st.sampled_from(list(DECOYS)), max_size=8, unique=True),
    st.randoms(use_true_random=False),
)
def test_decoys_give_the_truth_or_a_refusal(path, pair, decoys, random):
    entry, exit = pair
    # A file that names no angle of its own, but those of the other plane, is about that plane.
    decoys = [t for t in decoys if entry != "a" or not set(t) & set("yYV")]
    columns = {t: ROW if DECOYS[t] is ROW else NOISE[i] for i, t in enumerate(decoys)}
    columns |= ({entry: IN} if entry else {}) | ({exit: OUT} if exit else {"dtheta_x": KICK})
    shuffled = dict(random.sample(list(columns.items()), len(columns)))
    try:
        histogram = read_histogram(table(path, shuffled), unit="urad")
    except ValueError:
        assert decoys or entry == "a", "Only a decoy or a meaningless title may be refused."
        return
    assert_true(histogram, has_entry=entry is not None)


def test_the_plane_is_the_only_one_or_x_if_y_says_less_or_else_asked_for(path):
    x = {"theta_in_x": IN, "theta_out_x": OUT}
    assert_true(read_histogram(table(path, x | {"dtheta_y": NOISE[0]}), unit="urad"))
    assert_true(read_histogram(table(path, {"theta_in_y": IN, "deflection": KICK}), unit="urad"))
    y = {"angYin": IN, "angYout": OUT}
    assert_true(read_histogram(table(path, y), unit="urad"))
    table(path, y | {"angXin": NOISE[0], "angXout": NOISE[1]})
    with pytest.raises(ValueError, match="--bend-plane y"):
        read_histogram(path, unit="urad")
    assert_true(read_histogram(path, unit="urad", plane="y"))
    assert_true(read_histogram(path, unit="urad", entry="angYin"))


@pytest.mark.parametrize(
    "columns",
    [
        {"x_in": IN, "x_out": OUT},
        {"impact_x": IN, "deflection": KICK},
        {"theta in, true": IN, "theta in, seen": NOISE[0], "kick": KICK},
    ],
)
def test_a_refusal_shows_options_that_work(path, columns):
    table(path, columns, ";".join(columns), ";")
    with pytest.raises(ValueError, match="The columns are") as refusal:
        read_histogram(path, unit="urad")
    words = shlex.split(str(refusal.value).split("To choose, give ")[1].split(", or ")[0])
    fields = [flag[2:].replace("-", "_") for flag in words[::2]]
    options = HistogramOptions(unit="urad", **dict(zip(fields, words[1::2], strict=True)))
    assert_true(options.read(path))


def test_a_row_counter_is_no_entry_angle(path):
    table(path, {"entry": ROW, "deflection": KICK})
    with pytest.raises(ValueError, match="'entry' may be the entry angle, or else"):
        read_histogram(path, unit="urad")
    assert_true(read_histogram(path, unit="urad", entry="none"), has_entry=False)


def test_the_users_choice_overrides_the_titles(path):
    table(path, {"theta_out": IN, "b [µrad]": OUT, "kick": NOISE[0]})
    assert_true(read_histogram(path, unit="urad", entry="theta_out", exit="b [µrad]"))
    for wrong, message in [({"exit": "third"}, "no column 'third'"), ({"plane": "110"}, "'x' or")]:
        with pytest.raises(ValueError, match=message):
            read_histogram(path, unit="urad", **wrong)


@pytest.mark.parametrize(
    ("titles", "message"),
    [
        ((TITLES[0], "Final angle"), "exit angle less"),
        (("Impact position", TITLES[1]), "--entry-column x --deflection-column y"),
        ((TITLES[0], "Angle behind the crystal"), "does not say"),
        (("#theta_{in,y}", "#Delta#theta_{x}"), "plane of the bend"),
    ],
)
def test_an_axis_with_another_title_must_be_assigned(path, titles, message):
    root(path, h=th2(titles=titles))
    with pytest.raises(ValueError, match=message):
        read_histogram(path, unit="urad")
    assert_array_equal(read_histogram(path, unit="urad", entry="x", deflection="y").counts, COUNTS)


@pytest.mark.parametrize("title", ["Deflection [mrad] {}", "deflection_mrad_{}"])
def test_a_unit_before_the_end_of_a_bin(path, title):
    ends = {title.format("LOW"): [-0.5, 0], title.format("HIGH"): [0, 0.25], "Events": [7, 9]}
    edges = read_histogram(table(path, ends)).deflection_edges_rad
    assert edges == pytest.approx([-500e-6, 0, 250e-6])


@pytest.mark.parametrize("marker", [-999, 1e6])
def test_lost_tracks_are_left_out_and_counted(path, marker):
    columns = {"entry_urad": np.where(ROW < 3, marker, IN), "alive": ROW != 6}
    columns["exit_urad"] = np.where(ROW < 5, marker, np.where(ROW == 5, np.nan, OUT))
    histogram = read_histogram(table(path, columns))
    assert_true(histogram, slice(7, None))
    assert list(histogram.left_out.values()) == [1, 1, 3, 2]
    assert f"3 are marked {marker:g} in 'entry_urad'" in reading_rows(histogram)[-1].value
    assert f"2 counts (6.67%) are marked {marker:g} in 'exit_urad'" in histogram.notes[-1]
    stored = {"title": "exit_urad", "unit": "urad", "sign": "signed as stored"}
    assert reading_json(histogram)["columns"]["exit"] == stored


@pytest.mark.parametrize("name", [None, "px_in,px_out"])
def test_particles_that_xsuite_lost_are_left_out(path, name):
    state = np.r_[0, -330, np.ones(SIZE - 2, int)]
    columns = {"px_in": IN, "px_out": np.where(state > 0, OUT, IN), "state": state}
    columns["weight"] = np.where(state > 0, 1, -999_999_999)  # As in the slots that it left unused.
    histogram = read_histogram(table(path, columns), unit="urad", name=name)
    assert_true(histogram, slice(2, None))
    assert histogram.left_out == {"are not alive": 2}


def test_a_state_of_another_program_loses_nothing(path):
    assert_true(read_histogram(table(path, {"in_urad": IN, "kick_urad": KICK, "state": ROW % 2})))


def test_one_deflection_for_all_the_channeled_is_no_marker(path):
    histogram = read_histogram(table(path, {"kick_urad": np.where(ROW < 5, -1500, KICK)}))
    assert (histogram.counts.sum(), histogram.left_out) == (SIZE, {})


@pytest.mark.parametrize("copies", [1, 700], ids=["short", "long"])
def test_an_empty_cell_is_a_missing_angle(path, copies):
    columns = {"in_urad": ["", *IN[1:]] * copies, "kick_urad": [1, "", *KICK[2:]] * copies}
    histogram = read_histogram(table(path, columns | {"alive": ["yes"] * SIZE * copies}))
    assert histogram.left_out == {"lack an angle": 2 * copies}
    edges = histogram.entry_edges_rad * 1e6, histogram.deflection_edges_rad * 1e6
    assert_array_equal(histogram.counts, copies * np.histogram2d(IN[2:], KICK[2:], edges)[0])


def test_few_but_wide_rows_may_pass_the_limit_of_a_short_table(path):
    columns = {"kick_urad": np.tile(KICK, 200), "remark": ["a" * 900] * 200 * SIZE}
    assert read_histogram(table(path, columns)).counts.sum() == 200 * SIZE
    assert path.stat().st_size > MAX_BYTES


@pytest.mark.parametrize(
    "titles", [("theta_in", "theta_in_out"), ("theta_in", "theta_out_in"), ("theta1_in", "kick")]
)
def test_in_with_out_is_their_difference_and_a_digit_hides_no_angle(path, titles):
    columns = dict(zip(titles, (IN, KICK), strict=True))
    assert_true(read_histogram(table(path, columns), unit="urad"))


def test_our_own_file_of_particles(path):
    columns = {"entry_angle_rad": 1e-6 * IN, "deflection_rad": 1e-6 * KICK, "x_m": NOISE[0]}
    columns |= {"exit_angle_rad": 1e-6 * (KICK - IN), "delta": NOISE[1], "channeled": KICK < -40}
    columns |= {"entry_x_m": NOISE[2], "sideways_rad": 1e-6 * NOISE[3], "alive": ROW > 2}
    write_series(path, columns, {"plane": "110", "bend_urad": 80, "entry_urad": "0.0 25.0"})
    assert_true(read_histogram(path), slice(3, None))
    assert_true(read_histogram(path, name="entry_angle_rad,deflection_rad"), slice(3, None))


@pytest.mark.parametrize(
    ("header", "separator"),
    [
        ("#class tools::wcsv::ntuple\n#separator 59\n#column double a\n#column float b", ";"),
        ('@ TYPE %08s "TRACKOBS"\n@ ENERGY %le 400\n*   a   b\n$ %le %le', "  "),
    ],
    ids=["Geant4", "MAD-X"],
)
def test_headers_that_are_no_row_of_titles(path, header, separator):
    table(path, {"a": IN, "b": OUT}, header, separator)
    assert_true(read_histogram(path, unit="urad", entry="a", exit="b"))


def test_a_point_among_decimal_commas_is_refused_in_a_long_table_too(path):
    counts = ["2"] * 20_500 + ["3.000"]
    table(path, {"a": [f"{i},5" for i in range(20_501)], "b": counts}, "kick_nrad;counts", ";")
    with pytest.raises(ValueError, match=r"row 20502, column 'counts'.*3.000 or 3000"):
        read_histogram(path)


def test_an_earlier_cycle(path):
    with uproot.recreate(path) as file:
        file["h"] = th2()
        file["h"] = th2(2 * COUNTS, (ENTRY, DEFLECTION))
    assert_array_equal(read_histogram(path, name="h;1").counts, COUNTS)
    assert_array_equal(read_histogram(path).counts, 2 * COUNTS)


def test_the_leaves_of_one_branch(path, monkeypatch):
    # uproot writes no list of leaves, so a branch of pairs is given two.
    with uproot.recreate(path) as file:
        tree = file.mktree("t", {"Tracks": ("f8", (2,)), "thetaIn_x": "f8", "thetaOut_x": "f8"})
        tree.extend({"Tracks": np.c_[IN, OUT], "thetaIn_x": ROW, "thetaOut_x": ROW})
    opened = uproot.open(path)
    branch, *others = opened["t"].branches
    branch.members["fLeaves"] = [other.member("fLeaves")[0] for other in others]
    del opened["t"].member("fBranches")._data[1:]
    monkeypatch.setattr(uproot, "open", lambda _: opened)
    histogram = read_histogram(path, unit="urad")
    assert_true(histogram)
    assert histogram.columns["entry"].title == "Tracks/thetaIn_x"
