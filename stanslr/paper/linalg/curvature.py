"""P(θ) = -∇²ₓ log p, from differences of gradients."""

import numpy as np

from stanslr._arrays import Floats
from stanslr.paper.linalg import arrowhead
from stanslr.paper.linalg.layout import Layout
from stanslr.paper.linalg.split import Section

_BATCH_NUMBERS = 2_000_000


def precision(
    section: Section, layout: Layout, x: Floats, gradient: Floats, steps: Floats
) -> Floats:
    """Each row's entries, at the cost of one gradient a colour."""
    steps = (x + np.copysign(np.maximum(np.abs(steps), 1e-11 * np.abs(x)), steps)) - x
    changes = np.empty((len(x), layout.n_colours, layout.size))
    batch = max(_BATCH_NUMBERS // x.size, 1)
    for first in range(0, layout.n_colours, batch):
        colours = np.arange(first, min(first + batch, layout.n_colours))
        moves = (layout.colours == colours[:, None]) * steps[:, None]
        changes[:, colours] = gradient_drop(section, x, gradient, moves)

    entries = np.empty((len(x), layout.n_entries))
    band, cross, corner = arrowhead.unpack(layout, entries)
    n_band = layout.n_band
    band[:] = changes.reshape(len(x), -1).take(layout.places_in_changes, axis=1)
    band /= steps[:, :n_band].repeat(layout.bandwidth + 1, axis=1).reshape(band.shape)
    band *= layout.present
    border = changes[:, layout.n_colours - layout.n_border :] / steps[:, n_band:, None]
    cross[:] = border[..., :n_band]
    corner[:] = (border[..., n_band:] + border[..., n_band:].mT) / 2
    return entries if np.isfinite(entries.sum()) else np.nan_to_num(entries).clip(-1e150, 1e150)


def gradient_drop(section: Section, x: Floats, gradient: Floats, moves: Floats) -> Floats:
    """P·move for each move, stepping the other way where the program refuses the first."""
    values, moved = section.evaluate(x[:, None] + moves)
    drop = gradient[:, None] - moved
    rows, columns = np.nonzero(~np.isfinite(values))
    if len(rows):
        back = x[rows] - np.broadcast_to(moves, drop.shape)[rows, columns]
        values, moved = section.take(rows).evaluate(back[:, None])
        drop[rows, columns] = np.where(np.isfinite(values), moved[:, 0] - gradient[rows], 0)
    return drop
