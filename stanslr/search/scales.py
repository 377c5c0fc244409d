"""The second mode of a scale whose prior and data disagree.

A scale's likelihood is flat near zero, since the latents are then their prior. So a firm prior can
keep one mode there, while the data hold another higher up. A free climb strides over either, so
the scale is moved by steps, and the rest follow it.
"""

from collections.abc import Iterator

import numpy as np

from stanslr._arrays import Floats
from stanslr.search.climb import Peak, Surface, climb
from stanslr.search.scan import slackenings

_STEPS = 6  # each of a factor of e, or more if the prior lies further off
_BELOW, _ABOVE = 0.3, 1.0  # the log of the prior's mode, between which the prior's own peak lies
_FOLLOWED = 5.0  # nats gained in a round, below which the rest have followed closely enough


def other_scales(
    surface: Surface, peak: Peak, index: int, prior_mode: float | None
) -> Iterator[Peak]:
    """Places near which another mode may lie. None does where the data pull the scale down."""
    steps = np.arange(1.0, _STEPS + 1)
    if prior_mode is None:
        routes = [-steps, steps]
    elif (gap := peak.point[index] - prior_mode) > _ABOVE:
        routes = [-steps[: int(gap) + 1] * max((gap + 1) / _STEPS, 1)]
    else:
        routes = [steps] if gap > -_BELOW else []
    for moves in routes:
        yield from _shoulder(surface, _profile(surface, peak, index, moves), index)


def _profile(surface: Surface, peak: Peak, index: int, moves: Floats) -> list[Peak]:
    """The peak, and then the highest point with this coordinate fixed at each move from it."""
    fixed, path = surface.with_fixed(index), [peak]
    for move in moves:
        point, reached = path[-1].point.copy(), None
        point[index] = peak.point[index] + move
        for reached, gain in climb(fixed, point, path[-1].scale):  # noqa: B007
            if gain < _FOLLOWED:
                break
        if reached is None:
            break
        path.append(reached)
    return path


def _shoulder(surface: Surface, path: list[Peak], index: int) -> Iterator[Peak]:
    """The highest place beyond that at which the path's fall first slackens."""
    if len(path) < 2:
        return
    step = path[1].point[index] - path[0].point[index]
    pull = np.zeros(2 * len(path) - 1)
    pull[::2] = [-step * surface.at(each.point, each.scale)[1][index] for each in path]
    # Halfway between places, by the cubic through their heights and slopes.
    pull[1::2] = -1.5 * np.diff([each.height for each in path]) - (pull[:-2:2] + pull[2::2]) / 4
    for place in slackenings(pull[1:])[:1]:
        yield max(path[place // 2 + 1 :], key=lambda each: each.height)
