"""The map's algebra and its regression, against finite differences and closed forms."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy import sparse, stats

from stanslr.approximation.mapped import Mapped
from stanslr.levels.computed import Computed, Innovations
from stanslr.levels.coupling import DenseCoupling
from stanslr.levels.products import Products
from stanslr.levels.refit import refit
from stanslr.levels.shape import Shape
from stanslr.levels.splines import Splines
from stanslr.levels.start import first_transport
from stanslr.levels.support import Support
from stanslr.linalg.root import Precision, Root
from stanslr.structure.charts import Autoregression, Coordinates, Shear, Spectral, SumToZero
from stanslr.structure.plan import Plan, Stage


def ring_precision(size, rng):
    """A ring with chords, which has no narrow band."""
    first = np.tile(np.arange(size), 2)
    second = (first + np.repeat([1, size // 3], size)) % size
    weights = sparse.csr_array((rng.uniform(0.5, 2, 2 * size), (first, second)))
    weights = (weights + weights.T).toarray()
    return np.diag(weights.sum(axis=1) + 0.3) - weights


def independent(plan, points):
    return first_transport(plan, points.mean(axis=0), points.std(axis=0), np.empty((0, 0)))


def random_map(plan, rng, size=0.07):
    """Every coefficient that a level can hold is away from zero.

    At a size of 0.1, a scale in the tails can fall so low that rounding makes the map singular.
    """
    dim = len(plan.coordinates.order)
    plain = independent(plan, rng.normal(0.3, 1.2, (50, dim)))
    levels = []
    for stage, level in zip(plan.stages, plain.levels, strict=True):
        rows = level.size
        coupling = None
        if stage.kind == "dense":
            coupling = DenseCoupling(np.eye(rows) + np.tril(rng.normal(0, 0.5, (rows, rows)), -1))
        on_shared, parents = rng.normal(0, size, level.on_shared.shape), level.parents
        if stage.kind == "dense" and parents.n_curved:
            products = Products.along(rng.standard_normal((parents.n_curved, 30)))
            count = len(products.at(np.zeros((parents.n_curved, 1))))
            on_products = rng.normal(0, size / 10, (4 * rows, count))
            on_shared = np.hstack([on_shared, on_products])
            parents = replace(parents, products=products)
        levels.append(
            replace(
                level,
                parents=parents,
                on_shared=on_shared,
                on_members=rng.normal(0, size, level.on_members.shape),
                interactions=rng.normal(0, size, (len(level.interactions), level.parents.n_curved)),
                coupling=coupling,
            )
        )
    rank = min(dim, 3)
    low_rank = replace(
        plain.low_rank,
        directions=np.linalg.qr(rng.normal(size=(dim, rank)))[0],
        stretch=rng.uniform(0.6, 1.4, (rank, 1)),
        shift=rng.normal(0, 0.3, (rank, 1)),
    )
    shape = Shape(*(rng.normal(0, 2 * size, part.shape) for part in astuple(plain.shape)))
    return replace(plain, levels=levels, shape=shape, low_rank=low_rank)


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture(params=["regressed", "computed", "moving pivots"])
def transport(request, rng):
    if request.param == "regressed":
        return regressed_map(rng)
    return computed_map(rng, has_sum=request.param == "computed")


def computed_map(rng, *, has_sum):
    """Two scales, then latents with a core, a sum or moving pivots, two series and a shear."""
    scales = Stage(np.array([0]), "independent"), Stage(np.array([1]), "independent")
    whole = random_map(
        Plan((*scales, Stage(np.arange(2, 32), "dense")), np.ones(2, bool), 2, 2), rng
    )
    summed = 1.0 * (np.arange(30) >= 22)[:, None].repeat(int(has_sum), axis=1)
    root = Root.of(Precision(sparse.csr_array(ring_precision(30, rng)), summed, 2 * summed), 4)
    splines = Splines.through([np.array([1.5, -1.5]), np.array([1.0, -1.2, -2.5])], np.ones(2))
    series = [
        Innovations(np.arange(4, 12).reshape(2, 4), rng.normal(0, 0.3, (1, 6)), is_bounded=True),
        Innovations(np.arange(12, 17)[None], rng.normal(0, 0.1, (2, 6)), is_bounded=False),
    ]
    centred = np.arange(0 if has_sum else 6)
    level = Computed(
        splines, 3, rng.normal(0, 0.1, (90 if has_sum else 120, 6)), centred, root, series
    )
    shear = Shear(np.arange(19, 24), np.array([2, 3]), rng.normal(size=(5, 2)))
    coordinates = Coordinates(np.arange(32), [SumToZero(24, 32), shear])
    return replace(whole, coordinates=coordinates, levels=[*whole.levels[:2], level])


def regressed_map(rng):
    """Two scales, a dense block, a field and two more members of its groups, under each chart."""
    scale, other, dense, field, second, third = np.split(rng.permutation(32), [1, 2, 5, 14, 23])
    series = Autoregression(np.arange(14, 26).reshape(2, 6), np.array([0.6, -0.2]))
    rotation = Spectral.onto(26, np.linalg.qr(rng.normal(size=(6, 2)))[0])
    stages = (
        Stage(scale, "independent"),
        Stage(other, "independent"),
        Stage(dense, "dense", chart=rotation),
        Stage(field, "dense", chart=series),
        Stage(second, "independent", 1, chart=SumToZero(3, 11)),
        Stage(third, "independent", 2),
    )
    return random_map(Plan(stages, np.ones(2, bool), 5, 5), rng)


def central_differences(function, z, step=1e-6):
    moves = step * np.eye(len(z))
    return (function(z + moves) - function(z - moves)) / (2 * step)


def test_invert_undoes_push_in_the_bulk_and_the_tails(transport, rng):
    z = rng.standard_normal((32, 40)) * np.linspace(0.1, 2.5, 40)
    points, log_det, _ = transport.push(z.copy())
    noise, same_log_det, _ = transport.invert(points)
    np.testing.assert_allclose(noise, z, atol=1e-6)
    np.testing.assert_allclose(same_log_det, log_det, atol=1e-6)


def test_the_log_determinant_is_that_of_the_jacobian(transport, rng):
    for z in 1.5 * rng.standard_normal((4, 32, 1)):
        jacobian = central_differences(lambda z: transport.push(z)[0], z)
        assert transport.push(z)[1][0] == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-5)


@pytest.mark.parametrize("inverted", [False, True])
def test_pull_back_is_the_gradient_in_the_noise(transport, rng, inverted):
    centre = rng.standard_normal(32)

    def log_density(z):
        points, log_det, _ = transport.push(z)
        return log_det - np.logaddexp(points - centre, centre - points).sum(axis=1)

    z = 1.5 * rng.standard_normal((32, 4))
    points, _, tape = transport.push(z.copy())
    if inverted:
        tape = transport.invert(points)[2]
    gradient = transport.pull_back(tape, np.tanh(centre - points))
    expected = [central_differences(log_density, z[:, [k]]) for k in range(4)]
    np.testing.assert_allclose(gradient.T, expected, rtol=1e-5, atol=1e-5)


def test_q_integrates_to_one_and_is_the_density_of_its_draws(rng):
    stages = Stage(np.array([1]), "independent"), Stage(np.array([0]), "independent")
    q = Mapped(random_map(Plan(stages, np.ones(1, bool), 1, 1), rng))
    even = np.linspace(-5, 5, 401)
    grid = np.stack(np.meshgrid(np.sinh(even), np.sinh(even)), axis=-1).reshape(-1, 2)
    area = np.outer(np.cosh(even), np.cosh(even)).ravel() * (even[1] - even[0]) ** 2
    mass = np.exp(q.log_density(grid)) * area
    assert mass.sum() == pytest.approx(1, abs=1e-3)
    points, log_q = q.draw(20_000, rng)
    np.testing.assert_allclose(log_q, q.log_density(points), atol=1e-6)
    assert np.tanh(points).mean(axis=0) == pytest.approx(mass @ np.tanh(grid), abs=0.02)
    assert log_q.mean() == pytest.approx(mass @ q.log_density(grid).clip(min=-1e3), abs=0.04)


def test_a_restored_q_has_the_same_density_and_draws(transport, rng):
    q = Mapped(transport)
    restored = Mapped.restore(q.state(), None)
    points, log_q = q.draw(50, np.random.default_rng(0))
    np.testing.assert_array_equal(restored.draw(50, np.random.default_rng(0))[0], points)
    np.testing.assert_allclose(restored.log_density(points), log_q, atol=1e-6)


@pytest.mark.parametrize("size", [2, 7, 200])
def test_the_sum_to_zero_chart_leaves_each_coordinate_one_element(target_of, size):
    target = target_of(f"parameters {{ real a; sum_to_zero_vector[{size}] b; }} model {{ }}")
    chart = Coordinates(np.arange(size), [SumToZero(1, size)])
    elements = target.constrain(chart.to_program(np.eye(size)), 0)[1:, 1:]
    np.testing.assert_allclose(elements @ elements.T, np.eye(size - 1), atol=1e-12)
    # Apart from its own element, a coordinate moves all but the last by one small amount.
    shared = elements[:, :-1] - np.eye(size - 1)
    np.testing.assert_allclose(shared, -1 / (size - np.sqrt(size)), atol=1e-12)


def regressed(target, plan, points, sweeps, rng):
    transport, gradients = independent(plan, points), target.evaluate(points)[1]
    support = Support(len(points), from_q=False)
    for _ in range(sweeps):
        with np.errstate(all="ignore"):
            fitted = refit(target, transport, points, gradients, support, rng)
        transport = fitted.transport
    return Mapped(transport)


def test_the_regression_is_exact_on_a_gaussian(target_of, rng):
    """From so few points, their own moments would leave log p - log q with an sd near 0.6."""
    precision, mean = ring_precision(12, rng), rng.normal(0, 5, 12)
    target = target_of(
        """data { vector[12] m; matrix[12, 12] P; } parameters { vector[12] x; }
        model { target += -dot_product(x - m, P * (x - m)) / 2; }""",
        {"m": mean, "P": precision},
    )
    truth = stats.multivariate_normal(mean, np.linalg.inv(precision))
    stage = Stage(np.arange(12), "dense")
    q = regressed(target, Plan((stage,), np.ones(0, bool), 0, 0), truth.rvs(250, rng), 2, rng)
    fresh = truth.rvs(500, rng)
    np.testing.assert_allclose(q.log_density(fresh), truth.logpdf(fresh), atol=0.02)


def test_the_regression_recovers_a_funnel(target_of, rng):
    target = target_of(
        """parameters { real v; vector[20] x; }
        model { v ~ normal(1, 1.5); x ~ normal(3, exp(v)); }"""
    )
    v = rng.normal(1, 1.5, (1000, 1))
    points = np.hstack([v, rng.normal(3, np.exp(v), (1000, 20))])
    stages = Stage(np.arange(1), "independent"), Stage(np.arange(1, 21), "independent")
    q = regressed(target, Plan(stages, np.ones(1, bool), 1, 1), points[:500], 12, rng)
    log_p = stats.norm.logpdf(v[:, 0], 1, 1.5) + stats.norm.logpdf(points[:, 1:], 3, np.exp(v)).sum(
        1
    )
    # Independent normals would be off by tens.
    assert np.median(np.abs(q.log_density(points) - log_p)[500:]) < 0.3


def test_the_regression_follows_a_non_centred_product_into_its_tails(target_of, rng):
    """Data pin exp(v)·z, so z has a location and a scale that both fall as exp(-v)."""
    centres = np.linspace(-3, 3, 20)
    target = target_of(
        """data { vector[20] m; } parameters { real v; vector[20] z; }
        model { v ~ normal(0, 0.7); target += normal_lpdf(exp(v) * z | m, 0.3) + 20 * v; }""",
        {"m": centres},
    )

    def points_at(v):
        return np.hstack([v, rng.normal(centres, 0.3, (len(v), 20)) * np.exp(-v)])

    stages = Stage(np.arange(1), "independent"), Stage(np.arange(1, 21), "independent")
    q = regressed(
        target,
        Plan(stages, np.ones(1, bool), 1, 1),
        points_at(rng.normal(0, 0.7, (500, 1))),
        12,
        rng,
    )
    far = points_at(np.repeat([[-2.1], [2.1]], 100, axis=0))
    v, effects = far[:, 0], far[:, 1:] * np.exp(far[:, :1])
    log_p = stats.norm.logpdf(v, 0, 0.7) + stats.norm.logpdf(effects, centres, 0.3).sum(1) + 20 * v
    # A location that was linear in v would be off by hundreds.
    assert np.median(np.abs(q.log_density(far) - log_p)) < 1.5


def test_the_globals_noise_is_given_unit_variance(transport):
    def variances(low_rank):
        root = low_rank.push(np.eye(32)) - low_rank.push(np.zeros((32, 1)))
        return np.square(root).sum(axis=1)

    before, after = map(variances, (transport.low_rank, transport.low_rank.with_unit_variance(5)))
    np.testing.assert_allclose(after, [*[1] * 5, *before[5:]])


@pytest.mark.parametrize(("size", "rank"), [(1, 1), (6, 6), (40, 3), (40, 39)])
def test_the_spectral_chart_is_a_rotation_onto_the_given_axes(rng, size, rank):
    axes = np.linalg.qr(rng.normal(size=(size, rank)))[0]
    chart = Coordinates(np.arange(size + 3), [Spectral.onto(2, axes)])
    rotation = chart.to_program(np.eye(size + 3))
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(size + 3), atol=1e-12)
    np.testing.assert_allclose(np.abs(rotation[2 : 2 + rank, 2:-1] @ axes), np.eye(rank), atol=1e-9)
    np.testing.assert_array_equal(rotation[[0, 1, -1]], np.eye(size + 3)[[0, 1, -1]])
    np.testing.assert_allclose(chart.from_program(rotation), np.eye(size + 3), atol=1e-12)
    np.testing.assert_allclose(chart.pull_back(np.eye(size + 3)), rotation, atol=1e-12)


@pytest.mark.parametrize("count", [1, 2, 4, 9])
def test_the_pull_back_of_products_is_their_gradient_even_where_they_are_clipped(rng, count):
    products = Products.along(rng.normal(size=(count, count)) @ rng.normal(size=(count, 200)))
    weights = rng.normal(size=products.at(np.zeros((count, 1))).shape)
    for reach in (0.5, 2, 30):
        values = reach * rng.normal(size=(count, 1))
        expected = central_differences(lambda v: (weights * products.at(v)).sum(axis=0), values)
        np.testing.assert_allclose(products.pull_back(values, weights)[:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("dim", [1, 3, 40])
def test_explored_draws_have_the_stated_density(rng, dim):
    """Weighted by q over that density, they must give the moments and tails of q itself."""
    plan = Plan((Stage(np.arange(dim), "independent"),), np.ones(0, bool), 0, 0)
    q = Mapped(first_transport(plan, np.full(dim, 3.0), np.full(dim, 2.0), np.empty((0, 0))))
    points, log_q, log_proposal = q.explore(20_000, rng)
    np.testing.assert_allclose(log_q, stats.norm.logpdf(points, 3, 2).sum(axis=1), atol=1e-6)
    weights, z = np.exp(log_q - log_proposal), np.abs(points[:, 0] - 3) / 2
    assert weights.max() < 1.6  # most draws are q's own
    assert [weights.mean(), (weights * z**2).mean()] == pytest.approx([1, 1], abs=0.03)
    assert (weights * (z > 3)).mean() == pytest.approx(2 * stats.norm.sf(3), rel=0.15)
    assert (z > 3).mean() > 8 * 2 * stats.norm.sf(3)
