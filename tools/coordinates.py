"""Draw the manual's picture of the frame and the signs: python -m tools.coordinates FILE"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from vrjax.plots.style import BLACK, BLUE, GREEN, GREY, VERMILLION, new_figure, save

RADIUS, BEND, WIDTH = 6.0, 0.55, 1.2
DEPTHS = np.linspace(0, 1, 50)


def plane(x: float, depth: NDArray = DEPTHS) -> NDArray:
    """The (z, x) of the plane that starts at `x`."""
    angle = BEND * depth
    return np.array([(RADIUS - x) * np.sin(angle), RADIUS - (RADIUS - x) * np.cos(angle)])


def turned(points: NDArray, entry: float) -> NDArray:
    """For an entry angle, the planes start with the opposite slope."""
    return np.array([[np.cos(entry), np.sin(entry)], [-np.sin(entry), np.cos(entry)]]) @ points


def arrow(panel: Axes, start: NDArray, slope: float, length: float, colour: str) -> NDArray:
    end = start + length * np.array([np.cos(slope), np.sin(slope)])
    style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
    panel.annotate("", tuple(end), tuple(start), arrowprops=style)
    return end


def crystal(panel: Axes, entry: float, title: str) -> None:
    faces = np.c_[plane(0), plane(WIDTH)[:, ::-1]]
    panel.fill(*turned(faces, entry), color=BLUE, alpha=0.1)
    for x in np.linspace(0, WIDTH, 7):
        panel.plot(*turned(plane(x), entry), color=GREY, linewidth=0.6)
    for slope, name in (0, "z"), (np.pi / 2, "x"):
        end = arrow(panel, np.array([-1.6, -0.9]), slope, 0.6, BLACK)
        panel.text(*end + 0.04, name, style="italic")
    panel.plot(0, 0, "o", color=BLACK, markersize=4)
    panel.text(-0.08, -0.06, "origin", ha="right", va="top")
    panel.set(xlim=(-1.8, 5.6), ylim=(-1.1, 2.6), aspect="equal")
    panel.set_title(title, fontsize="medium")
    panel.axis("off")


def draw() -> Figure:
    figure, (left, right) = new_figure(1, 2, size=(10, 3.0))
    crystal(left, 0, "Entry angle 0: channeling")
    path = plane(0.5)
    left.plot(*np.c_[[-1.6, 0.5], path], color=VERMILLION)
    end = arrow(left, path[:, -1], BEND, 1.3, VERMILLION)
    left.text(end[0] + 0.05, end[1], "Exit angle\n−L/R", color=VERMILLION, va="center")
    left.text(1.75, -0.2, "convex face, length L", rotation=14, ha="center", va="center")
    left.text(-0.1, 0.9, "width", ha="right")

    crystal(right, BEND / 2, "Entry angle of half the bend: reflection")
    turn = turned(plane(0.9, np.array([0.5])), BEND / 2)[:, 0]
    right.plot([-1.6, turn[0]], [turn[1]] * 2, color=GREEN)
    right.plot([turn[0], 4.2], [turn[1]] * 2, color=GREY, linestyle=":")
    end = arrow(right, turn, -0.2, 2.6, GREEN)
    right.text(end[0] + 0.05, end[1], "Exit angle\nabove 0", color=GREEN, va="center")
    right.text(-1.6, turn[1] + 0.1, "beam's axis", color=GREEN)
    return figure


if __name__ == "__main__":
    save(draw(), Path(sys.argv[1]))
