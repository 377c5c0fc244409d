"""The first map: Laplace's Gaussian over the globals, and independent normals below them."""

from itertools import accumulate

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.levels.coupling import DenseCoupling
from stanslr.levels.low_rank import LowRank
from stanslr.levels.regressed import Parents, Regressed
from stanslr.levels.shape import Shape
from stanslr.levels.sites import Sites
from stanslr.levels.transport import Transport
from stanslr.structure.plan import Plan, Stage
from stanslr.structure.spectrum import DIFFERENCE_STEP
from stanslr.targets.base import Target

_LEAST_CURVATURE = 1e-10  # of the conditional ones, which is as far as rounding lets it be known


def first_transport(plan: Plan, centre: Floats, scale: Floats, root: Floats) -> Transport:
    """`scale` holds conditional standard deviations, and `root` is `joint_root`'s."""
    width = np.concatenate(
        [scale[s.coordinates] if s.widths is None else s.widths for s in plan.stages]
    )
    width[: len(root)] = np.linalg.norm(root, axis=1)
    root = root / width[: len(root), None]
    edges = [0, *accumulate(len(stage.coordinates) for stage in plan.stages)]
    followed = [stage.n_members > 0 for stage in plan.stages[1:]] + [False]
    levels = []
    for index, stage in enumerate(plan.stages):
        start, stop = edges[index : index + 2]
        count, size = min(start, plan.n_globals), stop - start
        parents = Parents(count, min(count, plan.n_curved), stage.n_members)
        on_shared = np.zeros((4, size, 1 + count + parents.n_curved))
        inverse = np.eye(size) if stage.kind == "dense" else None
        if stop <= len(root):
            own = root[start:stop, start:stop]
            inverse, on_shared[1:3, :, 0] = own / own.diagonal(), np.log(own.diagonal())
            slopes = np.linalg.solve(root[:start, :start].T, root[start:stop, :start].T).T
            on_shared[0, :, 1 : 1 + start] = np.linalg.solve(inverse, slopes)
        levels.append(
            Regressed(
                start,
                stop,
                parents,
                start < plan.n_curved or followed[index],
                on_shared.reshape(4 * size, -1),
                np.zeros((3, 2, stage.n_members, size, 1)),
                np.zeros((stage.n_members * size, 0)),
                DenseCoupling(inverse) if inverse is not None and size > 1 else None,
                _first_sites(stage, plan.is_scale),
            )
        )
    noise = Shape.normal(len(width)), LowRank.identity(len(width))
    return Transport(plan.coordinates, centre, width[:, None], levels, *noise)


def _first_sites(stage: Stage, is_scale: Bools) -> Sites | None:
    if stage.precisions:
        return Sites.of_centred(stage.precisions, is_scale)
    return (
        Sites.first(len(stage.coordinates), is_scale, stage.n_locals) if stage.has_sites else None
    )


def joint_root(
    target: Target, plan: Plan, point: Floats, scale: Floats, is_transformed: Bools
) -> Floats:
    """The Cholesky factor of the covariance of the joint coordinates, with the rest held."""
    own = plan.coordinates.order[: plan.n_joint]
    unit, points = scale[own], np.tile(point, (len(own) + 1, 1))
    points[np.arange(1, len(points)), own] += DIFFERENCE_STEP * unit
    values, gradients = target.evaluate(points)
    precision = (gradients[0, own] - gradients[1:, own]) * unit / DIFFERENCE_STEP
    # At a wall or between kinks, only the climb's own measure of the scale holds.
    known = np.isfinite(values[0] + values[1:]) & (precision.diagonal() > 0.05)
    precision = np.where(np.outer(known, known), precision + precision.T, 0) / 2 + np.diag(~known)
    values, vectors = np.linalg.eigh(precision)
    values = np.maximum(np.abs(values), _LEAST_CURVATURE)
    # A log on a plateau has no curvature to stop it, so none is much wider than 1 at first.
    is_wide = is_transformed[own] & (np.square(vectors) @ (1 / values) * unit**2 > 1)
    values, vectors = np.linalg.eigh(vectors * values @ vectors.T + np.diag(unit**2 * is_wide))
    axes = vectors / np.sqrt(values.clip(min=_LEAST_CURVATURE))
    upper = np.asarray(np.linalg.qr(axes.T, mode="r"))
    return np.asarray(unit[:, None] * upper.T * np.sign(upper.diagonal()))
