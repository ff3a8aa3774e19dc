import numpy as np
import particle
import pytest

from vrjax.physics.species import COMMON, WORDS, find_particle, pv_gev


def test_common_particles_match_the_package():
    listed = {entry.name: entry for entry in particle.Particle.all() if entry.name in COMMON}
    for name, (_, charge, mass_gev, *_) in COMMON.items():
        assert charge == listed[name].charge
        # Room for a later edition of the Particle Data Group's figures.
        assert mass_gev == pytest.approx(listed[name].mass / 1e3, rel=1e-4)


def test_every_word_names_a_particle():
    assert set(WORDS.values()) <= {entry.name for entry in particle.Particle.all()}


@pytest.mark.parametrize(
    ("name", "charge", "mass_gev"),
    [
        ("Antiproton", -1, 0.938272089),
        ("electron", -1, 0.51099895e-3),
        ("\N{MICRO SIGN}+", 1, 0.10565838),
        ("alpha", 2, 3.727379412),  # CODATA, for the bare nucleus
        ("deuteron", 1, 1.875612945),
        ("208pb", 82, 193.6877),
        *[(name, 82, 193.6877) for name in ("Pb82+", "²⁰⁸Pb⁸²⁺", "Pb", "1000822080")],
        *[
            (name, 81, 193.6877 + 0.000511)
            for name in ("208Pb81+", "Pb208 81+", "Pb208(81+)", "Pb-208^81+", "Pb208+81", "Pb81+")
        ],
        *[(name, 1, 1.875612945) for name in ("2H", "H2", "2H+")],
        *[(name, 1, 2.808921137) for name in ("3H", "H3", "triton")],
        ("He++", 2, 3.727379412),
        ("H-", -1, 0.938272089 + 2 * 0.000510999),
        ("anti_proton", -1, 0.938272089),
        ("anti_deuteron", -1, 1.875612945),
        ("-11", 1, 0.51099895e-3),
    ],
)
def test_finds_particles_and_strips_ions(name, charge, mass_gev):
    found = find_particle(name)
    assert found.charge == charge
    assert found.mass_gev == pytest.approx(mass_gev, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *[(name, "neutral") for name in ("neutron", "anti_neutron", "22")],
        *[(name, "Unknown") for name in ("pion", "u", "Xe54+", "GenericIon", "400")],
        *[(name, "cannot have the charge") for name in ("Pb208+", "208Pb83+", "H2+")],
    ],
)
def test_refuses(name, message):
    with pytest.raises(ValueError, match=message):
        find_particle(name)


def test_geant4s_baryons_and_the_mesons_that_look_like_ions():
    charges = {"sigma+": 1, "anti_sigma+": -1, "anti_omega-": 1, "lambda_c+": 1, "D+": 1, "B+": 1}
    for name, charge in charges.items():
        found = find_particle(name)
        assert (found.charge, found.is_ion) == (charge, False)


def test_all_measures_of_one_beam_give_one_pv():
    mass, momentum, energy = 3.0, np.array([4.0, 1.25]), np.array([5.0, 3.25])
    expected = momentum**2 / energy
    beams = {"momentum": momentum, "energy": energy, "kinetic": energy - mass, "pv": expected}
    for measure, value in beams.items():
        np.testing.assert_allclose(pv_gev(measure, value, mass), expected, rtol=1e-15)


@pytest.mark.parametrize(
    ("measure", "value", "mass", "message"),
    [
        ("energy", 0.5, 0.938, "above the particle's mass"),
        ("kinetic", 0.0, 0.938, "kinetic energy must be positive"),
        ("pv", [1.0, np.inf], None, "finite, got inf"),
        ("momentum", 1.0, None, "mass is needed"),
    ],
)
def test_refuses_impossible_beams(measure, value, mass, message):
    with pytest.raises(ValueError, match=message):
        pv_gev(measure, value, mass)
