"""The independent checks of the stress test: BFGS from several starts, and a linear program."""

import numpy as np
from scipy import linalg, optimize

from smcensored.optimize.bounds import Bounds
from smcensored.optimize.multistart import unimodal

PASSES = 80  # over the rows: about 60 steps
ARRIVED = 0.01  # a start this near a maximum that is checked anyway need go no further


def bfgs(evaluate, z, finished):
    """Minimise from all rows of ``z`` at once, since a batch costs little more than one point.

    Steps meet the weak Wolfe conditions, by doubling and bisection, which also serves a function
    with corners (Lewis and Overton 2013, Mathematical Programming 141, 135-163).
    """
    count, size = z.shape
    f, g = evaluate(z, np.arange(count))
    inverse, direction = np.tile(np.eye(size), (count, 1, 1)), -g
    step = 1 / np.maximum(np.linalg.norm(g, axis=1), 1)
    low, high, live = np.zeros(count), np.full(count, np.inf), np.flatnonzero(f < np.inf)
    for _ in range(PASSES):
        if not len(live):
            break
        moves, going = step[live, None] * direction[live], []
        for k, s, value, slope in zip(live, moves, *evaluate(z[live] + moves, live)):
            expected = g[k] @ s
            if not value <= f[k] + 1e-4 * expected:
                high[k] = step[k]
            elif slope @ s < 0.9 * expected and high[k] == np.inf:
                low[k] = step[k]
            else:
                if (curvature := (y := slope - g[k]) @ s) > 0:
                    turn = np.eye(size) - np.outer(s, y) / curvature
                    inverse[k] = turn @ inverse[k] @ turn.T + np.outer(s, s) / curvature
                z[k], f[k], g[k] = z[k] + s, value, slope
                direction[k], step[k], low[k], high[k] = -inverse[k] @ slope, 1, 0, np.inf
                going += [k] * bool(np.abs(slope).max() > 1e-8 and not finished(k, z[k]))
                continue
            shorter = (low[k] + high[k]) / 2 if low[k] else high[k] / 4
            step[k] = 4 * low[k] if high[k] == np.inf else shorter
            going += [k] * bool(-expected > 1e-15 * (1 + abs(f[k])))  # or else it is rounding error
        live = np.array(going, int)
    return z


def frame_of(spec, case):
    """The coefficients of the truth, and a matrix whose columns are large changes of them."""
    family, truth = spec.family, case.truth
    if "knots" in spec.options:  # not those of the truth, so a straight line stands for it
        truth = [truth[0], *np.diff(family.breaks), *truth[-1:] * bool(spec.outline.groups)]
    centre, blocks = [], []
    for k, (predictor, eta) in enumerate(zip(spec.problem.predictors, truth)):
        q, r = np.linalg.qr(predictor.dense)
        centre.append(np.linalg.solve(r, q.T @ (eta + np.zeros(len(q)))))
        unit = family.parameters[k].unit * (case.unit if k == family.location else 1)
        blocks.append(np.linalg.inv(r) * np.sqrt(len(q)) * unit)
    return np.concatenate(centre), linalg.block_diag(*blocks)


def rival(model, case, ours, converged):
    """The best that BFGS finds from the truth, from around it, and from around our answer.

    Where the likelihood is unbounded at a threshold, only its local maxima count.
    """
    spec, (centre, scale) = model._spec, frame_of(model._spec, case)
    likelihood, preconditioner, rows = spec.likelihood, spec.preconditioner, spec.problem.rows
    origin, axes = preconditioner.internal(centre), np.linalg.solve(preconditioner.to_user, scale)
    bounds, total = Bounds(preconditioner), likelihood.weight[0]
    starts = [np.zeros(len(centre)), *case.rng.normal(size=(2, len(centre)))]
    if spec.family.shifted:  # lower thresholds, under which every row is possible
        starts = [np.append(z[:-1], -abs(z[-1])) for z in starts]
    if spec.outline.groups or spec.family.causes:  # whose integrals are slow
        del starts[1:]
    if ours is not None:
        answer = np.linalg.solve(scale, ours - centre)
        starts.append(answer + case.rng.normal(0, 0.05, len(centre)))
        if spec.family.shifted:
            starts[-1][-1] = answer[-1] - abs(starts[-1][-1] - answer[-1])
    values, points = np.full(len(starts), -np.inf), np.array(starts)

    def evaluate(z, which):
        x = origin + z @ axes.T
        value, magnitude, gradient, _ = likelihood.derivatives(x, 0 * which)
        sane = np.isfinite(value) & ~bounds.outside(x)
        if rows.truncated:  # far out in a truncated tail, rounding error alone can look like a gain
            sane &= magnitude < 1e7
        higher = sane & (value > values[which])
        values[which[higher]], points[which[higher]] = value[higher], z[higher]
        slope = np.where(np.isfinite(gradient), gradient, 0) @ axes
        return np.where(sane, -value / total, np.inf), -slope / total

    def finished(k, z):
        return converged and k < len(starts) - 1 and np.abs(z - answer).max() < ARRIVED

    bfgs(evaluate, np.array(starts), finished)
    if spec.family.shifted and (rows.lower == rows.upper).any():
        found = likelihood.derivatives(origin + points @ axes.T, np.zeros(len(points), int))
        score, hessian = found.gradient @ axes, np.nan_to_num(axes.T @ found.hessian @ axes)
        peaked = np.linalg.eigvalsh(-hessian)[:, 0] > 1e-6 * total
        values[~(peaked & (np.abs(score).max(1) < 1e-5 * total))] = -np.inf
    return values.max() + likelihood.constant[0], centre + scale @ points[values.argmax()]


def recedes(model):
    """For a concave likelihood, whether some direction never lowers it; None if undecided."""
    problem, family = model._spec.problem, model._spec.family
    if not unimodal(problem):
        return None
    lower, upper = family.working(problem.rows.lower), family.working(problem.rows.upper)
    low, high = np.isfinite(lower), np.isfinite(upper)
    design = np.linalg.qr(model.exog)[0] * np.sqrt(len(lower))
    rows = np.vstack([design[low], -design[high]])
    bounds = [(-1, 1)] * design.shape[1]
    if family.spread is not None:
        t = np.concatenate([lower[low], upper[high]])
        if np.ptp(t) == 0:
            return True
        rows = np.column_stack(
            [rows, (t - t.mean()) / t.std() * np.repeat([-1, 1], [low.sum(), high.sum()])]
        )
        bounds.append((0, 1))
    if np.linalg.matrix_rank(rows, 1e-8) < rows.shape[1] and (low & high).any():
        return True
    found = optimize.linprog(-rows.sum(0), -rows, np.zeros(len(rows)), bounds=bounds)
    if found.status == 0 and -found.fun > 1e-6:
        return True
    # With one-sided rows alone, the spread may also grow without end, which no LP shows.
    return False if family.spread is None or (low & high).any() else None
