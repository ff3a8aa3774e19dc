import io
import sys

import numpy as np
import pandas as pd
import pytest

import vrjax
from tests.beams.reference_beams import lopsided, reference_beam
from tests.plots.watching import saved_figures
from vrjax.cli.progress import progress

TIGHT = "Si 110 --momentum 400 --length 0.4mm --radius 1.4m --divergence 5urad"
SHORT = "Si 110 --momentum 400 --length 0.2mm --radius 2m"


def below(result, angles_rad):
    cumulative = np.r_[0, np.cumsum(result["probability"])]
    return np.interp(1e6 * angles_rad, result["edges_urad"], cumulative)


def test_the_solver_gives_a_reference_beam(run_json, tmp_path, monkeypatch):
    figures = saved_figures(monkeypatch)
    wanted = reference_beam("sps-tight-bend")
    found = run_json(f"beam {TIGHT} -o {tmp_path}/a.csv --plot {tmp_path}/a.png")
    np.testing.assert_allclose(below(found, wanted.exit_rad), wanted.cumulative, atol=0.015)
    assert found["channeled"] == pytest.approx(wanted.channeled, abs=0.01)
    assert found["nuclear_exposure"] == pytest.approx(wanted.nuclear_exposure, abs=0.02)
    assert found["channeled_peak_urad"] == pytest.approx(-400 / 1.4, abs=0.3)
    shares = "channeled", "dechanneled_or_captured", "reflected_or_passing"
    assert sum(found[share] for share in shares) == pytest.approx(1)
    assert (found["method"], found["warnings"]) == ("solver", [])
    assert found["covered"] > 0.998
    table = pd.read_csv(tmp_path / "a.csv")
    np.testing.assert_allclose(table.probability, found["probability"], atol=1e-15)
    assert (table.divergence_urad[0], table.format_version[0]) == pytest.approx((5, 1))
    density, edges, _ = figures[0].axes[0].patches[0].get_data()
    np.testing.assert_allclose(density * np.diff(edges), found["probability"], atol=1e-15)
    marks = [line.get_xdata()[0] for line in figures[0].axes[1].lines]
    assert marks == pytest.approx([found["channeled_peak_urad"], found["main_peak_urad"]])

    zoomed = run_json(f"beam {TIGHT} --from -300urad --to -270urad --bins 3")
    assert zoomed["edges_urad"] == pytest.approx([-300, -290, -280, -270])
    assert zoomed["main_peak_urad"] == found["main_peak_urad"]


def test_the_command_prints_what_simulate_gives(run_json, refusal, tmp_path):
    x = np.linspace(0, 1.92, 201)
    np.savetxt(
        table := tmp_path / "v.txt", np.c_[x, lopsided()((x + 0.96) * lopsided().period / 1.92)]
    )
    options = f"--potential {table} --profile 0.1,-0.3 --smearing 1urad --entry 4urad"
    printed = run_json(f"beam {SHORT} {options}")
    crystal = vrjax.BentCrystal(
        *("Si", "110"),
        length_m=2e-4,
        radius_m=2,
        entry_angle_rad=4e-6,
        potential=vrjax.read_potential(table),
        curvature_profile=(0.1, -0.3),
    )
    found = vrjax.simulate(crystal, vrjax.Beam(momentum_gev=400), smearing_rad=1e-6)
    summary = found.summary()
    assert printed["warnings"] == found.warnings()
    assert len(printed["warnings"]) == 2
    wanted = {
        "channeled": found.channeled,
        "dechanneled_or_captured": summary.dechanneled_or_captured,
        "reflected_or_passing": summary.reflected_or_passing,
        "nuclear_exposure": found.nuclear_exposure,
        "absorbed": found.absorbed,
        "probability": found.probability,
        "edges_urad": 1e6 * found.edges_rad,
        "critical_angle_urad": 1e6 * found.critical_angle_rad,
    }
    for names, peak in {
        ("channeled_peak_urad", "channeled_width_urad"): summary.channeled_peak,
        ("main_peak_urad", "main_width_urad"): summary.main_peak,
        ("main_mean_urad", "main_rms_urad"): summary.main_moments,
    }.items():
        wanted |= dict(zip(names, 1e6 * np.array(peak), strict=True))
    for name, value in wanted.items():
        np.testing.assert_allclose(printed[name], value, rtol=1e-6, atol=1e-12, err_msg=name)
    assert [x["share"] for x in printed["peaks"]] == pytest.approx([x.share for x in summary.peaks])
    other_planes = SHORT.replace("Si", "Ge")
    assert "--potential has the period 1.92 Å" in refusal(f"beam {other_planes} {options}")


def test_a_list_of_angles_is_called_a_row(run):
    shown = run(f"beam {SHORT} --entry 0,70urad --particles 2000 --divergence 5urad --strict")
    assert shown.exit_code == 0
    for words in "2 crystals in a row", "Peak 1", "Peak 2", "in the last", "vrjax efficiency":
        assert words in shown.stdout


def test_tracking_writes_the_particles_that_it_counts(run_json, tmp_path):
    wanted, line = reference_beam("sps-tight-bend"), f"beam {TIGHT} --particles 3000"
    found = run_json(f"{line} --smearing 1urad --particle-file {tmp_path}/a.csv")
    np.testing.assert_allclose(below(found, wanted.exit_rad), wanted.cumulative, atol=0.04)
    table = pd.read_csv(tmp_path / "a.csv")
    assert table.deflection_rad.nunique() > 2990
    assert table.channeled.mean() == pytest.approx(found["channeled"])
    assert found["channeled_error"] == pytest.approx(table.channeled.sem(), rel=1e-3)
    assert table.entry_angle_rad.std() == pytest.approx(5e-6, rel=0.05)
    blur = table.exit_angle_rad - (table.deflection_rad - table.entry_angle_rad)
    assert blur.std() == pytest.approx(1e-6, rel=0.05)


def test_a_real_crystal_is_missed_by_a_wide_beam_and_twists_the_rest(run_json, tmp_path):
    faces = "--width 1mm --height 1m --size-x 0.5mm --size-y 1mm --torsion 5µrad/mm"
    found = run_json(f"beam {SHORT} --particles 4000 {faces} --particle-file {tmp_path}/a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    hit = table.path_m > 0
    assert hit.mean() == pytest.approx(0.683, abs=0.025)
    assert (table.exit_angle_rad[~hit] == 0).all()
    assert (table.delta[hit & table.alive] < 0).all()
    np.testing.assert_allclose(table.entry_angle_rad, -5e-3 * table.entry_y_m, atol=1e-15)
    assert found["channeled"] == pytest.approx(table.channeled[table.alive].mean())
    assert found["absorbed"] == pytest.approx(1 - table.alive.mean())
    assert (found["width_m"], found["impact_m"], found["warnings"]) == (1e-3, 5e-4, [])


def test_a_seed_repeats_its_beam(run):
    first, again, other = (run(f"beam {SHORT} --particles 5e2 --seed {n}") for n in (1, 1, 2))
    assert first.stdout == again.stdout != other.stdout
    assert all(word in first.stdout for word in ("Channeled", "±", "σ =", "Nuclear exposure"))


def test_a_share_of_no_particles_has_an_error(run_json):
    found = run_json(f"beam {SHORT} --entry -60urad --particles 50")
    assert (found["channeled"], found["channeled_error"]) == pytest.approx((0, 1 / 50))


def test_crystals_follow_the_reflected_beam(run_json):
    one = run_json(f"beam {SHORT} --crystals 1 --particles 8000")
    three = run_json(f"beam {SHORT} --crystals 3 --particles 2000")
    kick = one["main_mean_urad"]
    assert three["entry_urad"] == pytest.approx(50 + kick * np.arange(3), abs=1)
    assert three["main_mean_urad"] == pytest.approx(3 * kick, abs=1.5)
    missed = run_json(f"beam {SHORT} --entry 50urad,-60urad,-60urad --particles 2000")
    assert missed["main_mean_urad"] == pytest.approx(kick, abs=1)


def test_the_spread_of_a_tight_bend_is_not_taken_for_capture(run_json):
    found = run_json(f"beam {SHORT} --entry 50urad --divergence 2urad --particles 4000")
    thick = vrjax.planar_potential("Si", "110"), 400.0, 2.0
    assert found["dechanneled_or_captured"] < 0.01
    assert found["main_mean_urad"] == pytest.approx(1e6 * float(vrjax.mean_angle(*thick)), abs=0.5)
    spread = 1e6 * float(vrjax.angle_spread(*thick))
    assert found["main_rms_urad"] == pytest.approx(np.hypot(spread, 2), rel=0.1)


@pytest.mark.slow
def test_both_methods_agree_on_a_chain(run_json):
    line = "beam Si 110 --momentum 400 --length 1mm --radius 10m --divergence 3urad --crystals 3"
    solved, tracked = run_json(line), run_json(f"{line} --particles 20000")
    assert solved["entry_urad"] == pytest.approx(tracked["entry_urad"], abs=0.4)
    angles = np.linspace(-50e-6, 70e-6, 25)
    np.testing.assert_allclose(below(solved, angles), below(tracked, angles), atol=0.02)


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("Si 110 --momentum 400 --length 0.05mm --radius 0.5m", "critical radius"),
        ("Si 110 --momentum 400 --length 1um --radius inf", "solver's resolution"),
        (f"{SHORT} --entry 5urad", "below the solver's resolution"),
        (f"{SHORT} --from 1mrad --to 2mrad --particles 9", "only 0.0 % of the beam"),
        ("Si 110 --particle e+ --momentum 50MeV --length 0.2um --radius inf", "quantum levels"),
    ],
)
def test_limits_are_named(run, line, warning):
    result = run(f"beam {line} --strict")
    assert result.exit_code == 3
    assert warning in result.stdout


def test_orientation_with_scattering_shows_dechanneling(run, tmp_path, monkeypatch):
    figures = saved_figures(monkeypatch)
    scan = "--from -3urad --to 3urad --particles 2000 --divergence 2urad"
    line = "orientation Si 110 --particle pi- --momentum 150 --length 0.3mm --radius 2m"
    assert run(f"{line} --scattering {scan} -o {tmp_path}/a.csv --plot {tmp_path}/a.png").stdout
    table = pd.read_csv(tmp_path / "a.csv")
    assert table.orientation_rad.values == pytest.approx(np.linspace(-3e-6, 3e-6, 2000))
    assert table.deflection_rad.between(-120e-6, -40e-6).mean() > 0.1
    assert table.deflection_rad[table.channeled].mean() == pytest.approx(-150e-6, abs=2e-6)
    [mesh] = figures[0].axes[0].collections
    drawn = mesh.get_array()[mesh.get_coordinates()[1:, 0, 1] < -75].sum(0).mean()
    assert drawn == pytest.approx((table.deflection_rad < -75e-6).mean(), abs=0.01)


@pytest.mark.parametrize("flag", ["", "--scattering"])
def test_orientation_warns_as_angle_does(run, run_json, tmp_path, flag):
    case = "Si 110 --momentum 400 --length 0.05mm --radius 30m"
    warnings = run_json(f"angle {case}")["warnings"]
    shown = run(f"orientation {case} --particles 20 -o {tmp_path}/a.csv {flag}").stdout
    assert len(warnings) == 2
    assert all(warning in shown for warning in warnings)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("beam Si 110 --pv 400 --radius 10m", "--length"),
        (f"beam {SHORT} --u 0", "--u above 0"),
        (f"beam {SHORT} --charge 1", "Give --mass"),
        ("beam --potential a.txt --pv 400 --length 2mm --radius 10m", "crystal's atoms"),
        (f"beam {SHORT} --divergence 5", "Give a unit"),
        (f"beam {SHORT} --smearing -1urad", "must not be negative"),
        (f"beam {SHORT} --entry 1urad,2urad --crystals 3", "2 angles for --crystals 3"),
        (f"beam {SHORT} --entry 1urad,", "--entry"),
        (f"beam {SHORT} --entry 0,05mrad", "could be one number or two"),
        (f"beam {SHORT} --entry 0,5urad", "as in 0.5urad"),
        (f"beam {SHORT} --entry=-20urad:70urad:10", "crystals in a row. To scan"),
        (f"beam {SHORT} --profile -0,3", "could be one number or two"),
        (f"beam {SHORT} --profile 0,-1.5", "--profile takes the curvature down"),
        (f"beam {SHORT} --crystals 0", "--crystals must be"),
        (f"beam {SHORT} --bins 0", "--bins must be"),
        (f"beam {SHORT} --from 2urad --to 1urad", "below --to"),
        (f"beam {SHORT} --particles 1", "--particles must be"),
        (f"beam {SHORT} --particles 9 --seed -1", "--seed must be"),
        (f"beam {SHORT} --particle-file a.csv", "Give --particles"),
        (f"beam {SHORT} --particles 9 --particle-file a.csv -o a.csv", "its own file"),
        ("beam Si 110 --pv 400 --length 2 --radius 100m -o a.csv", "track --particles"),
        ("beam Si 110 --pv 400 --length 200 --radius 1km --particles 9", "and the limit is"),
        (f"beam {SHORT} --width 1mm", "with --particles"),
        (f"beam {SHORT} --particles 9 --miscut 5urad", "nothing without --width"),
        (f"beam {SHORT} --particles 9 --size-x -1mm", "--size-x must be"),
        (f"orientation {SHORT} --divergence 1urad -o a.csv", "need --scattering"),
        (f"orientation {SHORT} --scattering --u 0 -o a.csv", "--u above 0"),
    ],
)
def test_refusals(refusal, monkeypatch, tmp_path, line, message):
    monkeypatch.chdir(tmp_path)
    assert message in refusal(line)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("count", ["2.5", "nan", "inf", "many"])
def test_particles_are_a_whole_number(run, count):
    result = run(f"beam {SHORT} --particles {count}")
    assert result.exit_code == 2
    assert "Give a whole" in result.stderr


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    monkeypatch.setattr(stream, "isatty", lambda: terminal, raising=False)
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    with progress("Tracking", 2) as advance:
        advance(label="Nearly [there]")
    assert ("Nearly [there]" in stream.getvalue()) == terminal
