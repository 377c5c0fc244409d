"""The q that the optimizer starts from: Laplace's, about one mode."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.conditional import Conditional
from stanslr.approximation.top import Frame

NEGLIGIBLE_LOG_MASS = 8.0


@dataclass(frozen=True)
class Start:
    """One mode: where it is in the program's coordinates, and Laplace's q about it."""

    point: Floats
    log_mass: float
    frame: Frame
    conditional: Conditional | None
    skewed_leaves: bool = False
    doubtful: bool = False  # x given θ is too far from Gaussian for Laplace's method to place θ


def log_volume(frame: Frame) -> float:
    return frame.log_det + 0.5 * len(frame.centre) * float(np.log(2 * np.pi))


def calibrated(frame: Frame, height: float, log_density: Callable[[Floats], Floats]) -> Frame:
    """Stretch each axis until the density falls as a Gaussian's would: a kink or a flat top
    makes the curvature at the mode useless."""
    stretch = np.ones(len(frame.centre))
    axes = np.arange(len(stretch))
    for _ in range(12):
        moves = 1.5 * (frame.root * stretch).T[axes]
        drops = height - log_density(frame.centre + np.concatenate([moves, -moves]))
        gentler = np.fmin(*drops.reshape(2, -1))
        steeper = np.fmax(*drops.reshape(2, -1))
        change = np.where(gentler > 3, np.sqrt(1.1 / gentler.clip(3, 1e4)), 1.0)
        change[steeper < 0.3] = 2.0
        stretch[axes] *= change
        axes = axes[change != 1]
        if not len(axes):
            break
    return Frame(frame.centre, frame.root * stretch)
