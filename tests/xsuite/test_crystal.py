import copy

import numpy as np
import pytest

xt, xc = pytest.importorskip("xtrack"), pytest.importorskip("xcoll")

from experiments import ring  # noqa: E402
from vrjax.xsuite import Crystal  # noqa: E402

SHAPE = {"length": 2e-3, "width": 2e-3, "height": 0.05}
LEFT = {**SHAPE, "bending_radius": 10.0, "jaw": 1e-3}
FIELDS = "x", "px", "y", "py", "zeta", "delta", "s", "state"


def through(element, count=300, p0c=400e9, **coordinates):
    coordinates["x"] = coordinates.get("x", 2e-3) + np.zeros(count)
    particles = xt.Particles(p0c=p0c, **coordinates)
    particles._init_random_number_generator(seeds=1 + np.arange(particles._capacity))
    element.track(particles)
    particles.sort(interleave_lost_particles=True)
    return particles


@pytest.mark.parametrize("angle", [0.0, 90.0, 127.0])
@pytest.mark.parametrize(("side", "sign"), [("left", 1), ("right", -1)])
def test_median_kicks_are_everests(angle, side, sign):
    tilt, miscut, bend = 3e-4 * sign, 6e-5, sign * 2e-4
    given = SHAPE | {"angle": angle, "side": side, "jaw": sign * 1e-3, "bending_angle": bend}
    given |= {"tilt": tilt, "miscut": miscut}
    along = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
    slopes = tilt + miscut + np.repeat([0, bend / 2], 150)
    (x, y), (px, py) = sign * 1.5e-3 * along, np.outer(along, slopes)
    medians = []
    for element in Crystal(**given, seed=0), xc.EverestCrystal(material="Silicon", **given):
        out = through(element, x=x, y=y, px=px, py=py)
        kicks = along @ [out.px, out.py] * out.rpp - slopes
        medians.append(np.median(np.array(kicks).reshape(2, -1), axis=1))
    assert medians[0][0] == pytest.approx(bend, abs=3e-6)
    np.testing.assert_allclose(*medians, atol=3e-6, rtol=0)


def test_a_crystal_may_bend_towards_the_beam():
    """Then its convex face is the far one, and a particle near that leaves through it."""
    crystal = Crystal(**LEFT | {"bending_radius": -10.0})
    out = through(crystal, x=np.repeat([1.001e-3, 3e-3 - 5e-8], 150), px=np.repeat([0, 1e-3], 150))
    assert np.median(out.px[:150]) == pytest.approx(-2e-4, abs=3e-6)
    assert 0 < -np.median(np.array(out.delta[150:])) < 0.03 * 1.7e-6


@pytest.mark.parametrize("changes", [{}, {"active": False, "jaw": -1e-3}, {"jaw": None}])
def test_a_miss_is_xtracks_drift_and_other_slots_are_left_alone(changes):
    given = {"x": np.array([0, 9e-4, 4e-3, 2e-3]), "px": 1e-4, "py": -2e-4, "delta": 0.01}
    given |= {"count": 4, "p0c": 2e9, "state": [1, 1, 1, 0], "_capacity": 6}
    ours, drift = (through(x, **given) for x in (Crystal(**LEFT | changes), xt.Drift(length=2e-3)))
    for name in FIELDS:
        np.testing.assert_allclose(getattr(ours, name), getattr(drift, name), rtol=1e-12)


def test_a_hit_loses_energy_and_advances_s_and_zeta():
    crystal = Crystal(**LEFT, seed=0)
    out = through(crystal, 2000, p0c=20e9, px=0.01, delta=0.1)
    alive, drift = out.state > 0, through(xt.Drift(length=2e-3), 1, 20e9, px=0.01, delta=0.1)
    assert set(out.state) == {1, -330}
    assert np.median(20e3 * (0.1 - np.array(out.delta))) == pytest.approx(0.66, rel=0.03)
    assert np.median(np.array(out.px * out.rpp)) == pytest.approx(0.01 / 1.1, abs=5e-6)
    assert np.median(out.zeta) == pytest.approx(drift.zeta[0], rel=1e-3)
    np.testing.assert_allclose(out.s[alive], 2e-3)
    assert np.all(out.s[~alive] < 2e-3)
    deposited = np.sum(drift.energy[0] - out.energy)
    assert crystal._acc_ionisation_loss == pytest.approx(deposited, rel=1e-6)


def test_ions_and_negative_particles():
    def channeled(crystal, **species):
        return np.mean(through(crystal, **species).px > 1.8e-4)

    lead = {"mass0": 193.687e9, "q0": 82, "p0c": 82 * 400e9}
    with pytest.warns(UserWarning, match="as breakup_length"):
        assert channeled(Crystal(**LEFT), **lead) > 0.7
    # The same ions, beside a reference proton of their rigidity.
    ratios = {"charge_ratio": 82.0, "chi": 82 / 206.43, "delta": 82 / 206.43 - 1}
    out = through(Crystal(**LEFT, breakup_length=1.0), **ratios)
    assert np.mean(out.px * out.rpp > 1.8e-4) > 0.7
    assert 0.02 < channeled(Crystal(**LEFT), q0=-1) < 0.35


def test_a_seed_repeats_a_run_and_each_pass_is_new():
    first, second = Crystal(**LEFT, seed=3), Crystal(**LEFT, seed=3)
    once = through(first).px
    np.testing.assert_array_equal(once, through(second).px)
    assert not np.array_equal(once, through(first).px)


def test_in_a_ring_with_twiss_survey_and_a_loss_map():
    line = ring.ring("vrjax")
    line["crystal"].breakup_length = 0.01  # for the statistics
    assert line.survey().s[-1] == pytest.approx(200.003)
    assert "crystal" in line.xcoll.collimators.names
    line.xcoll.scattering.disable()  # The absorber needs this.
    assert line.twiss(betx=100, bety=100).mux[-1] == pytest.approx(ring.TUNES[0], abs=1e-4)
    line.xcoll.scattering.enable()

    halo = ring.halo(400)
    line.track(halo, num_turns=60)
    lost = [np.sum((halo.state < 0) & (halo.at_element == place)) for place in (0, 2)]
    # Xcoll would search this ring for an aperture without end.
    no_apertures = {"interpolation": False, "correct_aperture_absorption": False}
    summary = xc.LossMap(line, part=halo, line_is_reversed=False, **no_apertures).summary
    counted = dict(zip(summary.name, summary.n, strict=True))
    assert counted == {"crystal": lost[0], "absorber": lost[1]}
    assert 5 < lost[0] < lost[1] / 4


def test_a_line_goes_on_alike_after_a_round_trip_through_json(tmp_path):
    crystal = Crystal(**LEFT, seed=1, torsion=0.01, tilt=2e-6, breakup_length=0.01)
    line = xt.Line(elements=[xt.Drift(length=1.0), crystal, xt.Drift(length=1.0)])
    through(line)
    line.to_json(tmp_path / "line.json")
    again = xt.Line.from_json(tmp_path / "line.json")
    first, second = through(line, y=5e-4), through(again, y=5e-4)
    assert set(first.state) == {1, -330}
    for name in FIELDS:
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), rtol=1e-9)


@pytest.mark.parametrize(("side", "sign"), [("left", 1), ("right", -1)])
def test_a_gap_counts_beam_sizes_on_its_own_side(side, sign):
    crystal = Crystal(**SHAPE, bending_radius=10.0 * sign, side=side, gap=5)
    arc = xt.LineSegmentMap(length=1.0, qx=0.31, qy=0.28, betx=100.0, bety=100.0)
    line = xt.Line(elements={"crystal": crystal, "arc": arc}, element_names=["crystal", "arc"])
    line.particle_ref = xt.Particles(p0c=400e9)
    line.build_tracker()
    twiss = line.twiss4d()
    line.xcoll.collimators.assign_optics(nemitt_x=4.263e-6, nemitt_y=4.263e-6, twiss=twiss)
    assert Crystal.from_dict(crystal.to_dict()).jaw == pytest.approx(sign * 5e-3, rel=1e-3)


def test_a_stored_element_keeps_every_setting():
    given = {"plane": "100", "active": False, "side": "right", "angle": 30.0, "miscut": 1e-5}
    crystal = Crystal(xc.materials.Germanium, **SHAPE, bending_angle=-1e-4, jaw=-1e-3, **given)
    for again in Crystal.from_dict(crystal.to_dict()), crystal.copy(), copy.deepcopy(crystal):
        assert {name: getattr(again, name) for name in given} == given
        assert (again.material, again.bending_angle) == ("Ge", pytest.approx(-1e-4))
    with pytest.raises(ValueError, match="later vrjax"):
        Crystal.from_dict(crystal.to_dict() | {"format_version": 2})
    assert Crystal(**LEFT, lattice="quasi-mosaic").plane == "111"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"material": "Cu"}, "Cu"),
        ({"lattice": "axial"}, "strip"),
        ({"lattice": "strip", "plane": "111"}, "either plane or lattice"),
        ({"length": 0}, "length must be above 0"),
        ({"seed": 0.5}, "seed"),
        ({"miscut": 50.0}, "not µrad"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        Crystal(**LEFT | changes)
