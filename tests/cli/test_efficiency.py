import numpy as np
import pandas as pd
import pytest
import xarray

import vrjax
from vrjax.files.scans import scan_efficiency
from vrjax.plots.efficiency import _ridge

BEAM = "efficiency Si 110 --momentum 400 --divergence 5urad"
PROTONS = vrjax.Beam(momentum_gev=400.0, divergence_rad=5e-6)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def point(**bent):
    return vrjax.efficiency(vrjax.BentCrystal("Si", "110", **bent), PROTONS)


def test_one_point(run, run_json):
    found = run_json(f"{BEAM} --length 2mm --bend 200urad --entry 3urad")
    wanted = point(length_m=2e-3, radius_m=10.0, entry_angle_rad=3e-6)
    for name in "channeled", "nuclear_exposure", "absorbed", "dechanneling_length_m":
        assert found[name] == pytest.approx(float(getattr(wanted, name)))
    assert (found["radius_m"], found["entry_urad"]) == pytest.approx((10, 3))
    assert found["warnings"] == []
    thin = run(f"{BEAM} --length 20um --radius 10m --strict")
    assert (thin.exit_code, "oscillations long" in thin.stdout) == (3, True)


def test_a_map_in_both_formats_with_its_invalid_points(run):
    line = f"{BEAM} --length -1mm,1mm,2mm,4mm,8mm,9mm,10mm --radius 0,2,4,8,16,32,inf"
    printed = " ".join(run(f"{line} -o map.nc --plot map.png").stdout.split())
    assert "13 of 49 points are invalid" in printed
    assert "at 7, --radius is not positive; at 6, --length is not" in printed
    run(f"{line} -o map.csv")
    data, table = xarray.load_dataset("map.nc").squeeze(), pd.read_csv("map.csv")
    assert (data.attrs["format"], data.attrs["format_version"]) == ("vrjax efficiency", 1)
    assert np.isnan(data.dechanneling_length_m).sum() == 13
    wanted = float(point(length_m=4e-3, radius_m=8.0).channeled)
    assert data.channeled.sel(radius_m=8, length_m=4e-3) == pytest.approx(wanted)
    assert table.query("radius_m == 8 and length_m == 0.004").channeled.item() == pytest.approx(
        wanted
    )
    np.testing.assert_allclose(table.absorbed, data.absorbed.values.ravel())


def test_sweeps_longer_than_a_block(monkeypatch):
    monkeypatch.setattr("vrjax.scans.efficiency._CPU_CHUNK", 2)
    crystal = vrjax.BentCrystal("Si", "110", length_m=1.0, radius_m=1.0)
    axes = {"bend_rad": [1e-4, 2e-4, 3e-4], "radius_m": [5, 10]}
    data = scan_efficiency(crystal, PROTONS, axes).squeeze()
    wanted = [[point(radius_m=r, bend_rad=b).channeled for b in axes["bend_rad"]] for r in (5, 10)]
    np.testing.assert_allclose(data.channeled, wanted)


def test_the_ridge_follows_the_best_length_at_each_bend():
    radius, length = np.geomspace(1, 100, 21), np.geomspace(1e-4, 1e-2, 21)
    share = np.exp(-(np.log(radius[None] / 7) ** 2)) / (1 + length[:, None] / radius[None])
    cut = xarray.DataArray(share, {"length_m": length, "radius_m": radius}).to_dataset(
        name="channeled"
    )
    across, _ = _ridge(cut, "radius_m", "length_m")
    np.testing.assert_allclose(100 ** (across[np.isfinite(across)] / 20), 7, rtol=0.02)
    assert _ridge(cut.rename(radius_m="pv_gev"), "pv_gev", "length_m") == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--length 2mm", "exactly two of"),
        ("--length 2mm --radius 10m --profile 0.1", "--profile. Use vrjax beam"),
        ("--length 2mm --radius -1", "No point is valid: --radius is not positive"),
        ("--length 2mm --radius 10m --plot one.png", "One finite point makes no plot"),
        ("--length 1mm:2mm:2000 --radius 1:2:2000 --json", "--json takes up to"),
    ],
)
def test_refusals(refusal, options, message):
    assert message in refusal(f"{BEAM} {options}")
