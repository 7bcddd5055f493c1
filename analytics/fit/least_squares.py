"""Gauss-Newton least squares in which every unknown has a prior, and the noise grows to meet a misfit."""

import math
from dataclasses import dataclass, replace

import numpy as np

from analytics.arrays import Floats, Int64s
from analytics.fit import unknowns as at
from analytics.fit.equations import REDUNDANCY, Equations
from analytics.fit.residuals import residuals, slopes
from analytics.fit.zone_model import Prior
from analytics.kernels import kernel

_MOST_STEPS = 8
_SETTLED, _SLOPES_HOLD = 0.3, 6.0  # chi squared of what a step's linear prediction missed
# Clean records earn more weight, down to these shares of the usual noise variance before and during the fault.
_LEAST_VARIANCES = (0.5, 0.4)
_UNEXPLAINED_COST = 3.0  # of an equation that is switched off
_WILD, _MOST_WILD = 4.0, 0.12  # times the usual residual, and the share of all that may be
_LONGEST_STEP = 1.5  # prior deviations, for the few unknowns that act far from linearly


@dataclass(frozen=True, eq=False)
class Linearised:
    """The residuals at `values`, and their slopes with the unknowns `which`."""

    equations: Equations
    values: Floats
    residuals: Floats
    which: Int64s
    slopes: Floats
    products: Floats  # of the slopes with each other: [before or during the fault, unknown, unknown]

    def moved_to(self, values: Floats) -> "Linearised":
        """With the same slopes."""
        equations = self.equations
        here = residuals(equations.route, equations.evidence.measured, equations.weights, values)
        return replace(self, values=values, residuals=here)


@dataclass(frozen=True, eq=False)
class Solution:
    """`cost` is -2 ln of the marginal likelihood, less a constant. A `misfit` of 1 is what the tolerances expect."""

    linearised: Linearised
    values: Floats
    sigma_km: float
    cost: float
    misfits: tuple[float, float]  # before and during the fault
    strain: float  # chi squared of the unknowns' departures from their priors
    predicted: Floats  # the residuals

    @property
    def distance_km(self) -> float:
        return float(self.values[at.DISTANCE])

    @property
    def equations(self) -> Equations:
        return self.linearised.equations


def linearise(equations: Equations, values: Floats, spread: Floats) -> Linearised:
    """Slopes are taken for each unknown whose `spread` is not zero."""
    which, model = np.flatnonzero(spread), (equations.route, equations.evidence.measured, equations.weights)
    found = slopes(*model, values, which, 1e-5 * spread[which])
    return _with_products(equations, values, residuals(*model, values), which, found)


def _without_outliers(solution: Solution) -> Linearised | None:
    """The same with a few wild residuals weighted down, as where a pole opened unnoticed. None if there are none."""
    linearised, equations = solution.linearised, solution.equations
    split = 2 * equations.route.rows
    sizes = np.abs(solution.predicted[split:])
    count = round(equations.counts[1] * REDUNDANCY)
    usual = max(float(np.sort(sizes)[-max(count // 2, 1)]) / 0.67, 1 / math.sqrt(REDUNDANCY))
    wild = sizes > _WILD * usual
    if not 0 < wild.sum() <= _MOST_WILD * count:
        return None
    scales = np.ones(len(linearised.residuals))
    scales[split:][wild] = (_WILD * usual / sizes[wild]) ** 2 / _WILD
    during = equations.weights.during * scales[split:].reshape(-1, equations.route.rows, 1)
    counts = equations.counts[0], equations.counts[1] - wild.sum() / REDUNDANCY
    equations = replace(equations, weights=equations.weights._replace(during=during), counts=counts)
    return _with_products(
        equations, linearised.values, linearised.residuals * scales, linearised.which, linearised.slopes * scales
    )


def _with_products(equations: Equations, values: Floats, here: Floats, which: Int64s, slopes: Floats) -> Linearised:
    parts = slopes[:, : 2 * equations.route.rows], slopes[:, 2 * equations.route.rows :]
    return Linearised(equations, values, here, which, slopes, np.array([part @ part.T for part in parts]))


@kernel
def _cholesky_solve(matrix: Floats, right: Floats) -> float:
    """Replace `matrix` by its factor and `right` by the solution, and return the logarithm of the determinant."""
    count, log_determinant = len(right), 0.0
    for row in range(count):
        for column in range(row + 1):
            value = matrix[row, column]
            for earlier in range(column):
                value -= matrix[row, earlier] * matrix[column, earlier]
            matrix[row, column] = value / matrix[column, column] if column < row else math.sqrt(max(value, 1.0))
        for earlier in range(row):
            right[row] -= matrix[row, earlier] * right[earlier]
        right[row] /= matrix[row, row]
        log_determinant += 2 * math.log(matrix[row, row])
    for row in range(count - 1, -1, -1):
        right[row] /= matrix[row, row]
        for earlier in range(row):
            right[earlier] -= matrix[row, earlier] * right[row]
    return log_determinant


@kernel
def _solve(
    slopes: Floats, products: Floats, at_mean: Floats, sigmas: Floats, split: int, counts: Floats, variances: Floats
) -> tuple[Floats, Floats, Floats, float, float]:
    """The unknowns in prior deviations, the residuals, both groups' chi squared, ln det, and the first one's deviation.

    `at_mean` holds the residuals at the prior mean, with those before the fault ahead of `split`. `variances` are the
    factors on the two groups' noise. They are updated.
    """
    free = np.flatnonzero(sigmas)[::-1]  # the distance comes last, where the factor gives its deviation
    pull = np.zeros((2, len(free)))
    for index in range(len(free)):
        for row in range(len(at_mean)):
            pull[int(row >= split), index] -= sigmas[free[index]] * slopes[free[index], row] * at_mean[row]
    matrix, scaled, out = np.empty((len(free), len(free))), np.empty(len(free)), np.zeros(len(sigmas))
    left, squares, log_determinant = np.empty(len(at_mean)), np.zeros(2), 0.0
    for round_ in range(8):
        before, during = 1 / variances[0], 1 / variances[1]
        for row in range(len(free)):
            scaled[row] = pull[0, row] * before + pull[1, row] * during
            for column in range(row + 1):
                one, other = free[row], free[column]
                product = products[0, one, other] * before + products[1, one, other] * during
                matrix[row, column] = product * sigmas[one] * sigmas[other] + (row == column)
        log_determinant = _cholesky_solve(matrix, scaled)
        squares[0] = squares[1] = 0.0
        for row in range(len(left)):
            left[row] = at_mean[row]
        for index in range(len(free)):
            out[free[index]] = scaled[index]
            for row in range(len(left)):
                left[row] += scaled[index] * sigmas[free[index]] * slopes[free[index], row]
        for row in range(len(left)):
            squares[int(row >= split)] += left[row] ** 2
        wanted = max(squares[0] / counts[0], _LEAST_VARIANCES[0]), max(squares[1] / counts[1], _LEAST_VARIANCES[1])
        if round_ == 7 or abs(math.log(wanted[0] * before)) + abs(math.log(wanted[1] * during)) < 0.2:
            break
        variances[0], variances[1] = wanted
    return out, left, squares, log_determinant, sigmas[0] / matrix[len(free) - 1, len(free) - 1]


def _cost_of_misfit(size: float, count: float, mean_square: float, least_variance: float) -> float:
    """Of `size` equations, of which `count` are in force. The rest must cost, or less data would always win."""
    if mean_square > 1:
        return size * math.log(mean_square) + _UNEXPLAINED_COST * (size - count)
    variance = max(mean_square, least_variance)
    return count * (mean_square / variance - 1 + math.log(variance)) + _UNEXPLAINED_COST * (size - count)


def solve(linearised: Linearised, prior: Prior, misfits: tuple[float, float] = (0.0, 0.0)) -> Solution:
    """One linear step. Unknowns without a slope stay as they are. `misfits` is a first guess."""
    equations, which = linearised.equations, linearised.which
    mean, sigmas, rows = prior.mean[which], prior.sigma[which], equations.route.rows
    at_mean = linearised.residuals + (mean - linearised.values[which]) @ linearised.slopes
    counts, variances = np.maximum(equations.counts, 1.0), np.maximum(np.square(misfits), _LEAST_VARIANCES)
    scaled, left, squares, log_determinant, sigma_km = _solve(
        linearised.slopes, linearised.products, at_mean, sigmas, 2 * rows, counts, variances
    )
    values = linearised.values.copy()
    values[which] = mean + scaled * sigmas
    strain, ratios = float(scaled @ scaled), (squares / counts).tolist()
    sizes = 2 * (rows - 3), len(equations.evidence.window.times) * (rows - 3) / REDUNDANCY
    cost = sum(map(_cost_of_misfit, sizes, counts.tolist(), ratios, _LEAST_VARIANCES))
    found = math.sqrt(ratios[0]), math.sqrt(ratios[1])
    return Solution(linearised, values, sigma_km, cost + strain + log_determinant, found, strain, left)


def settle_robustly(linearised: Linearised, prior: Prior, spread: Floats) -> Solution:
    solution = settle(linearised, prior, spread)
    for _ in range(2):
        if solution.misfits[1] > 1 and (tamed := _without_outliers(solution)):
            solution = settle(tamed, prior, spread)
    return solution


def settle(linearised: Linearised, prior: Prior, spread: Floats, misfits: tuple[float, float] = (0.0, 0.0)) -> Solution:
    """Take steps until the model is linear over one. Slopes are taken anew, by `spread`, only where they must be."""
    model, split = linearised.equations.evidence.model, 2 * linearised.equations.route.rows
    limits = np.full(model.size, np.inf)
    limits[at.DISTANCE] = model.zone.length_km
    limits[model.curved] = np.maximum(_LONGEST_STEP * prior.sigma[model.curved], 0.3)
    for _ in range(_MOST_STEPS):
        solution = solve(linearised, prior, misfits)
        misfits, step = solution.misfits, solution.values - linearised.values
        share = 1 / max(float((np.abs(step) / limits).max()), 1.0)
        linearised = linearised.moved_to(linearised.values + share * step)
        missed = (linearised.residuals - solution.predicted) ** 2
        error = missed[:split].sum() / max(misfits[0], 1) ** 2 + missed[split:].sum() / max(misfits[1], 1) ** 2
        if not error > _SETTLED:
            break
        if error > _SLOPES_HOLD:
            linearised = linearise(linearised.equations, linearised.values, spread)
    return solve(linearised, prior, misfits)
