"""Crystal collimation in a small ring, with vrjax's crystal and with Everest's.

python -m experiments.ring [--particles N] [--plot FILE]
"""

import argparse
import time
from typing import Any, NamedTuple

import numpy as np
import xcoll as xc
import xtrack as xt

from experiments.beams.common import header, row
from vrjax.plots.style import new_figure, save
from vrjax.xsuite import Crystal

MOMENTUM_EV, BETA_M, TUNES, TO_ABSORBER = 400e9, 100.0, (0.3137, 0.2819), 0.2
JAW_M, ABSORBER_M, HALO, GROWTH = 4.8e-3, 6.4e-3, 0.004, 2e-4
CRYSTAL = {"length": 2e-3, "bending_radius": 10.0, "width": 2e-3, "height": 0.05, "side": "left"}
TILTS = {"Aligned": 0.0, "Reflecting": -100e-6, "Amorphous": 1e-3}
TURNS_AT_ONCE, MOST_TURNS = 50, 3000


class Losses(NamedTuple):
    crystal: float  # These two are shares of the halo.
    absorber: float
    turns: int
    seconds: float


def ring(code: str) -> Any:
    """A line with the crystal of `code`, which is "vrjax" or "Everest"."""
    if code == "vrjax":
        crystal = Crystal("Si", **CRYSTAL, jaw=JAW_M, seed=0)
    else:
        crystal = xc.EverestCrystal(material=xc.materials.Silicon, **CRYSTAL, jaw=JAW_M)

    def arc(qx: float, qy: float, **more: float) -> Any:
        return xt.LineSegmentMap(length=100.0, qx=qx, qy=qy, betx=BETA_M, bety=BETA_M, **more)

    growth = {"damping_matrix": np.diag([GROWTH, GROWTH, 0, 0, 0, 0])}
    elements = {
        "crystal": crystal,
        "first": arc(TO_ABSORBER, TO_ABSORBER),
        "absorber": xc.BlackAbsorber(length=1e-3, jaw=ABSORBER_M),
        "second": arc(*(tune - TO_ABSORBER for tune in TUNES), **growth),
    }
    line = xt.Line(elements=elements, element_names=list(elements))
    line.particle_ref = xt.Particles(p0c=MOMENTUM_EV)
    line.build_tracker()
    return line


def halo(count: int) -> Any:
    random = np.random.default_rng(0)
    amplitude = JAW_M * (1 - HALO * random.random(count))
    phase = 2 * np.pi * random.random(count)
    return seeded(x=amplitude * np.cos(phase), px=-amplitude / BETA_M * np.sin(phase))


def seeded(**coordinates: Any) -> Any:
    """Protons with fixed seeds for Everest."""
    particles = xt.Particles(p0c=MOMENTUM_EV, **coordinates)
    seeds = np.random.default_rng(1).integers(1, 2**32, particles.x.size)
    particles._init_random_number_generator(seeds=seeds)
    return particles


def collimate(line: Any, tilt: float, count: int) -> Losses:
    """Track a halo until all of it is lost."""
    line["crystal"].tilt = tilt
    particles, start, turns = halo(count), time.perf_counter(), 0
    while (particles.state > 0).any() and turns < MOST_TURNS:
        line.track(particles, num_turns=TURNS_AT_ONCE)
        turns += TURNS_AT_ONCE
    seconds, lost = time.perf_counter() - start, particles.state <= 0
    places = (line.element_names.index(name) for name in ("crystal", "absorber"))
    return Losses(*(np.mean(lost & (particles.at_element == i)) for i in places), turns, seconds)


def one_pass(line: Any, tilt: float, count: int) -> list[str]:
    """What the crystal alone does to a parallel beam, as the cells of a table."""
    line["crystal"].tilt = tilt
    particles = seeded(x=np.full(count, JAW_M + 1e-5))
    line["crystal"].track(particles)
    kicks = 1e6 * np.array(particles.px * particles.rpp)[particles.state > 0]
    low, median, high = np.quantile(kicks, [0.1587, 0.5, 0.8413])
    # From the jaw, this kick raises the amplitude to the absorber's.
    enough = 1e6 * np.sqrt(ABSORBER_M**2 - JAW_M**2) / BETA_M
    shares = 100 * np.mean(particles.state < 0), 100 * np.mean(abs(kicks) > enough)
    return [f"{x:.2f}" for x in (median, (high - low) / 2, *shares)]


def plot(lines: dict[str, Any], count: int, path: str) -> None:
    tilts = np.array([-260, -205, -185, -150, -100, -50, -20, 0, 20, 45, 100])
    figure, axes = new_figure(size=(6.4, 3.8))
    for code, line in lines.items():
        lost = np.array([collimate(line, 1e-6 * tilt, count).crystal for tilt in tilts])
        print(code, dict(zip(tilts.tolist(), np.round(100 * lost, 2).tolist(), strict=True)))
        errors = np.sqrt(lost * (1 - lost) / count)
        axes.errorbar(tilts, 100 * lost, 100 * errors, marker="o", markersize=4, label=code)
    axes.set(xlabel="The crystal's tilt (µrad)", ylabel="Lost in the crystal (%)", ylim=(0, None))
    axes.legend(frameon=False)
    save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=int, default=20_000)
    parser.add_argument("--plot", help="Draw the loss against the tilt, in place of the table.")
    parser.add_argument("--only", choices=TILTS, nargs="+", default=TILTS)
    options = parser.parse_args()
    lines = {code: ring(code) for code in ("vrjax", "Everest")}
    if options.plot:
        plot(lines, options.particles, options.plot)
        return
    print(header("Crystal", "Code", "Lost in it, %", "On the absorber, %", "Turns", "Seconds"))
    for name in options.only:
        for code, line in lines.items():
            collimate(line, 0.0, 10)
            crystal, absorber, turns, seconds = collimate(line, TILTS[name], options.particles)
            cells = f"{100 * crystal:.2f}", f"{100 * absorber:.2f}", str(turns), f"{seconds:.2f}"
            print(row([name, code, *cells]), flush=True)
    kicks = "Median kick, µrad", "Half width of 68 %, µrad"
    print(f"\n{header('Crystal', 'Code', *kicks, 'Absorbed, %', 'Kicked to the absorber, %')}")
    for name in options.only:
        for code, line in lines.items():
            print(row([name, code, *one_pass(line, TILTS[name], 10 * options.particles)]))


if __name__ == "__main__":
    main()
