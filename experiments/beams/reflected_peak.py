"""Where does scattering take the reflected peak away from the exact mean?

python -m experiments.beams.reflected_peak [--plot FILE]

Bondarenco (arXiv:2003.02119) expects it near R_mult = (pv/18 GeV)^(5/4) m, in silicon. That is
where scattering within the length R·θc reaches √(d/R), so elsewhere it should go as √(d·X₀/√V₀).
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import vrjax
from experiments.beams.common import PION_GEV, PROTON_GEV, Beam, header, row, solve, track
from vrjax.beams.summary import Summary, summarise
from vrjax.plots.style import COLOURS, GREY, check_plot_path, new_figure, save
from vrjax.reflection.validity import multiple_scattering_radius, scattering_factor_of

RATIOS = np.array([1 / 8, 1 / 4, 1 / 2, 1, 2, 4])
BEND = 10  # in θc
_EDGES = np.linspace(-16, 12, 1401)  # in θc


class Case(NamedTuple):
    material: str
    plane: str
    charge: int
    pv_gev: float = 400.0
    bend: float = BEND

    @property
    def name(self) -> str:
        bend = "" if self.bend == BEND else f", bend {self.bend:g} θc"
        sign = "+" if self.charge > 0 else "−"
        return f"{self.material}({self.plane}) {sign}, {self.pv_gev:g} GeV{bend}"

    @property
    def crystal(self) -> Any:
        return vrjax.planar_potential(self.material, self.plane, charge=self.charge)

    @property
    def scale_m(self) -> float:
        """R_mult, carried over from Si(110) to these planes."""
        factor = scattering_factor_of(self.crystal, float(vrjax.well_depth(self.crystal)))
        return multiple_scattering_radius(self.pv_gev, factor)


CASES = [
    Case(material, plane, charge, *rest)
    for charge in (1, -1)
    for material, plane, *rest in [
        ("Si", "110"),
        ("Si", "111"),
        ("C", "110"),
        ("Ge", "110"),
        ("W", "110"),
        ("Si", "110", 50.0),
        ("Si", "110", 400.0, 2 * BEND),
    ]
]


def summary(case: Case, ratio: float, particles: int | None = None) -> tuple[Summary, float]:
    """Of a beam in the middle of the range of reflection, and the exact mean; both in θc."""
    crystal, radius = case.crystal, ratio * case.scale_m
    critical = float(vrjax.critical_angle(crystal, case.pv_gev))
    bend, mass = case.bend * critical, PROTON_GEV if case.charge > 0 else PION_GEV
    beam = Beam(crystal, case.pv_gev, radius, bend * radius, bend / 2, mass)
    if particles:
        tracked = track(beam, particles)
        below, channeled = tracked.below(critical * _EDGES), tracked.channeled
    else:
        below, channeled, _ = solve(beam, critical * _EDGES, capacity=4)
    edges, counts = np.r_[-np.inf, _EDGES, np.inf], np.diff(below, prepend=0, append=1)
    found = summarise(edges, counts, planes=-case.bend / 2, reach=1, channeled=channeled)
    return found, float(vrjax.mean_angle(crystal, case.pv_gev, radius)) / critical


def peak_over_mean(case: Case, particles: int | None = None) -> NDArray:
    pairs = [summary(case, ratio, particles) for ratio in RATIOS]
    return np.array(
        [found.main_peak.place / mean if found.main_peak else np.nan for found, mean in pairs]
    )


def draw(curves: dict[Case, NDArray]) -> Figure:
    figure, panels = new_figure(1, 2, size=(9.2, 4.0), sharey=True)
    for panel, charge, title in zip(panels, (1, -1), ("Positive", "Negative"), strict=True):
        shown = [case for case in curves if case == Case(*case[:2], charge)]
        for case, colour in zip(shown, COLOURS, strict=False):
            label = f"{case.material}({case.plane})"
            panel.plot(RATIOS, curves[case], "o-", color=colour, markersize=4, label=label)
        panel.axhline(1, color=GREY, linewidth=1)
        panel.set(xscale="log", xlabel="R over the scaled R_mult")
        panel.set_xticks(RATIOS, ["1/8", "1/4", "1/2", "1", "2", "4"])
        panel.minorticks_off()
        panel.set_title(f"{title}, 400 GeV", fontsize="medium")
    panels[0].set(ylabel="Reflected peak over the exact mean")
    panels[0].legend(fontsize="small")
    return figure


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.beams.reflected_peak", description=__doc__
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the curves")
    plot = parser.parse_args(arguments).plot
    if plot:
        try:
            check_plot_path(plot)
        except ValueError as error:
            parser.error(str(error))
    print(header("Beam", "Scaled R_mult, m", *(f"{ratio:g}" for ratio in RATIOS)))
    curves = {}
    for case in CASES:
        curves[case] = peak_over_mean(case)
        cells = (f"{x:.2f}" for x in curves[case])
        print(row([case.name, f"{case.scale_m:.3g}", *cells]), flush=True)
    for case in (Case("Si", "110", 1, 50.0), Case("Si", "110", -1, 50.0)):
        cells = (f"{x:.2f}" for x in peak_over_mean(case, particles=20_000))
        print(row([f"{case.name}, tracked", f"{case.scale_m:.3g}", *cells]), flush=True)
    if plot:
        save(draw(curves), plot)


if __name__ == "__main__":
    main()
