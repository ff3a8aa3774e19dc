import numpy as np
import pytest

import vrjax
from vrjax.cli.options.words import with_units_attached
from vrjax.files.ions import beam_dimension, momenta
from vrjax.files.units import parse_quantity
from vrjax.physics.species import find_particle, pv_gev

LEAD = find_particle("Pb208")
PER_CHARGE = ["6.8 Z TeV", "6.8ZTeV/c", "6.8 Z·TeV", "6.8 TeV/Z", "6.8 TeV/c per charge", "6.8 TV"]
PER_NUCLEON = ["A GeV/c", "AGeV", "GeV/u", "GeV/n", "GeV/c/A", "GeV/u/c", "GeV/nucleon"]


@pytest.mark.parametrize(
    ("text", "gev"),
    [
        *[(text, 82 * 6800) for text in [*PER_CHARGE, "6800GV"]],
        *[(f"150 {unit}", 208 * 150) for unit in PER_NUCLEON],
        *[(text, 82 * 29.9792458) for text in ("100Tm", "100 T m", "100 T·m")],
        ("6.8TeV", 6800),
    ],
)
def test_units_count_the_whole_ion(text, gev):
    found = parse_quantity(text, beam_dimension("momentum", LEAD))
    assert found == pytest.approx(gev, rel=1e-15)
    assert with_units_attached(f"--momentum {text} Si".split())[2:] == ["Si"]


@pytest.mark.parametrize(
    ("measure", "text", "name", "message"),
    [
        ("momentum", "150 A GeV", "pi-", "no mass number"),
        ("kinetic", "100Tm", "Pb208", "is a rigidity, but an energy"),
        ("energy", "150 A GeV/c", "Pb208", "is a momentum"),
    ],
)
def test_units_that_do_not_apply(measure, text, name, message):
    with pytest.raises(ValueError, match=message):
        parse_quantity(text, beam_dimension(measure, find_particle(name)))


def test_a_slow_ion_gets_its_momenta_back():
    found = momenta(LEAD, pv_gev("momentum", 41.0, LEAD.mass_gev))
    np.testing.assert_allclose(list(found.values()), [41, 41 / 82, 41 / 208], rtol=1e-14)
    assert momenta(find_particle("proton"), 400.0) == {}


@pytest.fixture
def read(tmp_path):
    def read(titles, cells, separator=",", **options):
        lines = [f"{titles},R [m],angle [urad]", f"{cells},80,2.6"]
        path = tmp_path / "ions.csv"
        path.write_text("\n".join(lines).replace(",", separator), encoding="utf-8")
        return vrjax.read_measurements(path, **options)

    return read


@pytest.mark.parametrize(
    ("titles", "cells", "charge"),
    [
        ("Z,A,p [TeV/c]", "82,208,557.6", 82),
        ("pdg_id,p [TeV/c]", "1000822080,557.6", 82),
        ("ion species,p [Z TeV/c]", "Pb208,6.8", 82),
        ("ion,p/Z [TeV/c]", "208Pb82+,6.8", 82),
        ("ion,momentum_per_charge_tev", "Pb,6.8", 82),
        ("ion,rigidity [TeV/c]", "Pb208,6.8", 82),
        ("ion,Bρ [Tm]", f"Pb208,{6800 / 0.299792458}", 82),
        ("ion,p/A [GeV/c]", f"Pb208,{557600 / 208}", 82),
        ("ion,p_gev_c_u", f"Pb208,{557600 / 208}", 82),
        ("ion,p [GeV/c],p/Z [GeV/c]", "Pb208,557600,6800", 82),
        ("ion,p", "Pb208,6.8 Z TeV", 82),
        ("ion,charge state,p [TeV]", "Pb208,81+,557.6", 81),
        ("ion,A,Z,q,p/q [TeV]", f"Pb,208,82,81,{557.6 / 81}", 81),
        ("q,m [u],p [AGeV]", f"82,207.93,{557600 / 208}", 82),
    ],
)
def test_an_ion_in_a_file(read, titles, cells, charge):
    data = read(titles, cells)
    assert data.charge == [charge]
    assert data.pv_gev == pytest.approx([557600**2 / np.hypot(557600, 193.688)], rel=1e-11)
    notes = " ".join(data.notes)
    assert f"{557600 / charge:.6g} GeV/c per charge, 2680.77 GeV/c per nucleon" in notes
    assert ("point charge" in notes) == (charge == 81)


def test_between_spaces_and_from_options(read):
    expected = read("ion,p [GeV]", "Pb208,31200").pv_gev
    assert read("ion,p", "Pb208,150 A GeV/c", " ").pv_gev == expected
    assert read("Z,A", "82,208", momentum_gev="150 AGeV").pv_gev == expected


def test_total_energy_per_nucleon_is_questioned(read):
    assert "kinetic" in " ".join(read("ion,E/A [GeV]", "C12,2").notes)
    assert "kinetic" not in " ".join(read("ion,T [GeV/u]", "C12,2").notes)


def test_z_of_the_crystal_and_of_a_coordinate_is_no_ion(read):
    data = read("particle,material,Z,A,z [mm],p_z [GeV],p [GeV]", "p,Si,14,28.09,3,399,400")
    assert data.charge == [1]
    assert data.notes == ("These columns were not used: 'z [mm]', 'p_z [GeV]', 'Z', 'A'.",)


@pytest.mark.parametrize(
    ("titles", "cells", "message"),
    [
        ("material,Z,A,p [GeV]", "Si,14,28,400", "projectile's or the crystal's"),
        ("particle,Z,p [GeV]", "proton,82,400", "column 'Z'.*does not fit"),
        ("particle,pdg,p [GeV]", "proton,211,400", "this is pi\\+"),
        ("beam,p [GeV]", "11,400", "is no name"),
        ("A,p [GeV]", "208,400", "needs a charge"),
        ("Z,A,p [GeV]", "208,82,400", "No nucleus"),
        ("Z,p [GeV]", "82,400", "mass is needed"),
        ("particle,p/A [GeV]", "e-,400", "no mass number"),
        ("ion,p [GeV],p/Z [GeV]", "Pb208,6800,6800", "Correct or delete"),
    ],
)
def test_a_doubtful_ion_is_refused(read, titles, cells, message):
    with pytest.raises(ValueError, match=message):
        read(titles, cells)
