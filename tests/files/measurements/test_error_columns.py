import pytest

import vrjax


@pytest.fixture
def read(tmp_path):
    def read(titles, cells, **options):
        path = tmp_path / "data.csv"
        path.write_text(f"particle,pv_gev,R_m,{titles}\np,400,10,{cells}", encoding="utf-8")
        return vrjax.read_measurements(path, **options)

    return read


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("angle_urad,stat [urad],syst [urad]", "10,0.3,0.4"),
        ("angle_urad,error (stat.) [urad],error (syst.) [%]", "10,0.3,4"),
        ("angle_urad,error_urad,sys_urad", "10,0.3,0.4"),
        ("angle_urad,syst_urad", "10 ± 0.3,0.4"),
        ("angle_urad,error_urad", "10,±0.3 ± 0.4"),
        ("angle_urad", "10 ± 0.3 ± 0.4"),
        ("angle_urad", "10+-0.3+-4%"),
        ("angle_urad", "10.0(3)(4)"),
        ("angle_urad", "10 ± 0.3 (stat.) ± 0.4 (syst.)"),
        ("angle", "(10 ± 0.3 ± 0.4) µrad"),
        ("angle", "10 ± 0.3 stat ± 0.4 syst µrad"),
    ],
)
def test_two_errors_add_in_quadrature(read, titles, cells):
    data = read(titles, cells)
    assert (data.angle_rad[0], data.error_rad[0]) == pytest.approx((10e-6, 0.5e-6), rel=1e-14)
    (note,) = data.notes
    assert "quadrature" in note


@pytest.mark.parametrize(
    ("titles", "cells", "error_urad", "note"),
    [
        ("theta_vr [urad],sigma_vr [urad]", "13.4,0.5", 0.5, "'sigma_vr [urad]' is ambiguous"),
        ("angle_urad,sigma_urad", "13.4,4.5", 4.5, "'sigma_urad' is ambiguous"),
        ("angle_urad,sigma_urad,err_urad", "13.4,4.5,0.2", 0.2, "not used: 'sigma_urad'"),
        ("angle_urad,err_urad,sigma_err_urad", "13.4,0.2,1", 0.2, "not used: 'sigma_err_urad'"),
        ("angle_urad,sigma_urad", "13.4(2),4.5", 0.2, "not used: 'sigma_urad'"),
        ("angle_urad,stat_urad,syst_urad,error_urad", "13,3,4,5", 5, "'stat_urad', 'syst_urad'"),
        ("angle_urad,syst_urad,total error [urad]", "13,4,5", 5, "and not 'syst_urad'"),
        ("angle_urad,stat +,err_up_urad,pi +", "13,1,2,3", 1, "not used: 'err_up_urad', 'pi +'"),
        ("angle_urad,error_urad,,T [K]", "13,1,2,77", 1, "not used: 'column 6', 'T [K]'"),
        ("angle_urad,error_urad,L_mm", "13,1,2 ± 0.1", 1, "errors in 'L_mm' were not used"),
    ],
)
def test_what_is_doubtful_or_unused_is_said(read, titles, cells, error_urad, note):
    data = read(titles, cells)
    assert data.error_rad[0] == pytest.approx(1e-6 * error_urad, rel=1e-14)
    assert note in " ".join(data.notes)


@pytest.mark.parametrize(
    ("titles", "cells", "is_averaged"),
    [
        ("stat +,stat -", "0.5,-0.5", False),
        ("stat -,stat +,sys +,sys -", "-0.3,0.3,4%,-4%", False),
        ('stat +,stat -,"sys,gonio +","sys,gonio -"', "0.3,-0.3,0.4,-0.4", False),
        ('stat +,stat -,"sys,beam +","sys,beam -",lumi +,lumi -', ".3,-.3,.24,-.24,3%,-3.4%", True),
        ("total +,total -,stat +,stat -", "0.5,-0.5,0.3,-0.3", False),
        ("error [urad],err_up_urad,err_down_urad,R_err +,R_err -", "0.5,0.9,0.3,1,-1", False),
        ("error + [nrad],error - [nrad]", "700,-300", True),
        ("err_plus_urad,err_minus_urad", "0.4,0.6", True),
    ],
)
def test_errors_up_and_down_are_one_error(read, titles, cells, is_averaged):
    data = read(rf"$\theta_{{VR}}$ [$\mu$rad],{titles}", f"10,{cells}")
    assert data.error_rad[0] == pytest.approx(0.5e-6, rel=1e-14)
    assert ("averaged" in " ".join(data.notes)) == is_averaged


@pytest.mark.parametrize(
    ("titles", "cells", "message"),
    [
        ("angle_urad,stat +,stat -", "13,1,-2%", "unit differs"),
        ("angle_urad,error_urad,stat_urad", "13,2,1", "may or may not include"),
        ("angle_urad,syst_urad", "13 ± 1 ± 2,2", "Keep one"),
        ("angle_urad,stat_urad,syst_urad", "13,1,-2", "column 'syst_urad'.*positive"),
        ("angle_urad", "13 ± 1 ± 2 ± 3", "not a number"),
        ("angle_urad", "13 +1 -2", "not a number"),
    ],
)
def test_refuses(read, titles, cells, message):
    with pytest.raises(ValueError, match=message):
        read(titles, cells)
