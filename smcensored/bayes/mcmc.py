"""Metropolis chains whose proposals are drawn, and evaluated, in one batch.

Proposals are independent of the chain: a mixture of Student's t, which starts with a component
on each mode and is tuned by importance sampling before the chains begin. Where no mixture fits
well, random-walk steps are added.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from tqdm import tqdm

from smcensored._types import Array
from smcensored.bayes.log_posterior import LogPosterior
from smcensored.likelihood.linalg import inverse_factor
from smcensored.optimize.bounds import Bounds
from smcensored.optimize.records import Run

LogDensity = Callable[[Array], Array]
_TOWERING = 10.0  # in log density: a point so far above the modes would hold a chain for good
_BATCH = 250  # kept draws of each chain for which proposals are made at a time


@dataclass
class _Mixture:
    """Multivariate t components with the scale matrices ``factors @ factors.T``."""

    shares: Array
    centres: Array
    factors: Array
    degrees: Array

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        which = rng.choice(len(self.shares), count, p=self.shares / self.shares.sum())
        stretch = np.sqrt(self.degrees[which] / rng.chisquare(self.degrees[which]))
        out = rng.standard_normal((count, self.centres.shape[1])) * stretch[:, None]
        for k, (centre, factor) in enumerate(zip(self.centres, self.factors)):
            out[which == k] = centre + out[which == k] @ factor.T
        return out

    def distances(self, y: Array) -> Array:
        """The squared distance of each point from each component."""
        return (
            ((y - self.centres[:, None]) @ np.linalg.inv(self.factors).swapaxes(1, 2)) ** 2
        ).sum(-1)

    def parts(self, y: Array) -> Array:
        size, df = y.shape[1], self.degrees
        constant = (
            special.gammaln((df + size) / 2) - special.gammaln(df / 2) - size / 2 * np.log(df)
        )
        constant += np.log(self.shares) - np.linalg.slogdet(self.factors)[1]
        return constant[:, None] - ((df + size) / 2)[:, None] * np.log1p(
            self.distances(y) / df[:, None]
        )

    def log(self, y: Array) -> Array:
        return np.asarray(np.logaddexp.reduce(self.parts(y)))

    def refitted(self, y: Array, weights: Array) -> _Mixture:
        """One step of weighted EM, shrunk toward the present components."""
        member = special.softmax(self.parts(y), 0) * weights
        kept = member.sum(1) > 1e-4
        member, size = member[kept], y.shape[1]
        shares = member.sum(1)
        member /= shares[:, None]
        trust = (1 / (1 + (size + 2) * (member**2).sum(1)))[:, None]
        centres = trust * (member @ y) + (1 - trust) * self.centres[kept]
        gaps = y - centres[:, None]
        old = self.factors[kept] @ self.factors[kept].swapaxes(1, 2)
        spread = (
            trust[:, None] * (gaps.swapaxes(1, 2) * member[:, None]) @ gaps
            + (1 - trust[:, None]) * old
        )
        return _Mixture(shares, centres, np.linalg.cholesky(spread), self.degrees[kept])

    def joined(self, other: _Mixture, share: float) -> _Mixture:
        pairs = zip(list(vars(self).values())[1:], list(vars(other).values())[1:])
        shares = [
            (1 - share) * self.shares / self.shares.sum(),
            share * other.shares / other.shares.sum(),
        ]
        return _Mixture(np.concatenate(shares), *map(np.concatenate, pairs))


def _weights(log_weights: Array) -> tuple[Array, float]:
    """Normalised weights, and their effective number as a share of all."""
    weights = special.softmax(log_weights)
    return weights, float(np.nan_to_num(1 / (weights @ weights) / len(weights)))


def _tune(
    target: LogDensity, mixture: _Mixture, rng: np.random.Generator
) -> tuple[_Mixture, float]:
    """The proposal, and its efficiency. A wide copy of it, and the first modes, stay in it."""
    size, first = mixture.centres.shape[1], mixture
    even = np.ones(len(first.shares))
    for stage in range(12):
        wide = _Mixture(
            mixture.shares, mixture.centres, 2 * mixture.factors, 0 * mixture.degrees + 3
        )
        proposal = mixture.joined(
            wide.joined(_Mixture(even, first.centres, first.factors, first.degrees), 0.3), 0.1
        )
        y = proposal.draw(max(1000, 50 * size) * (4 if stage > 1 else 1), rng)
        log_weights = target(y) - proposal.log(y)
        if not np.isfinite(log_weights.max()):
            break
        weights, efficiency = _weights(log_weights)
        if efficiency > (0.6 if stage < 6 else 0.3) or stage == 11:
            return proposal, efficiency
        for power in 0.7 ** np.arange(1, 12):  # flattened, so that no few points decide
            if 1 / (weights @ weights) > len(y) / 20:
                break
            weights = _weights(power * log_weights)[0]
        if stage in (2, 5) and size <= 12:
            seeds = y[rng.choice(len(y), 5, p=weights)]
            near = mixture.parts(seeds).argmax(0)
            mixture = mixture.joined(
                _Mixture(np.ones(5), seeds, 0.6 * mixture.factors[near], mixture.degrees[near]), 0.5
            )
        for _ in range(4 if len(mixture.shares) > 1 else 1):
            mixture = mixture.refitted(y, weights)
    return proposal, 0.0


def _run(
    target: LogDensity,
    proposal: _Mixture,
    efficiency: float,
    y: Array,
    length: int,
    rng: np.random.Generator,
    progress: bool,
) -> Array:
    """``length`` kept draws (chain, draw, coordinate) from the points ``y``."""
    chains, size = y.shape
    thin, walks = int(np.clip(1.5 / (efficiency + 1e-9), 1, 25)), 10 * (efficiency < 0.05)
    weight, out = target(y) - proposal.log(y), np.empty((length, chains, size))
    for i in tqdm(range(length), unit=" draws", delay=1.5, leave=False, disable=not progress):
        if not i % _BATCH:
            count = min(_BATCH, length - i) * thin * chains
            offered = proposal.draw(count, rng)
            worth = (target(offered) - proposal.log(offered)).reshape(-1, thin, chains)
            offered, bars = (
                offered.reshape(-1, thin, chains, size),
                worth + rng.standard_exponential(worth.shape),
            )
        for step in range(thin):
            take = bars[i % _BATCH, step] > weight
            y, weight = (
                np.where(take[:, None], offered[i % _BATCH, step], y),
                np.where(take, worth[i % _BATCH, step], weight),
            )
        if walks:
            value = weight + proposal.log(y)
            for factor in proposal.factors[
                rng.choice(len(proposal.shares), walks, p=proposal.shares)
            ]:
                trial = y + rng.standard_normal(y.shape) @ factor.T * (
                    np.exp(rng.uniform(-1.5, 1)) / np.sqrt(size)
                )
                found = target(trial)
                take = found + rng.standard_exponential(chains) > value
                y, value = np.where(take[:, None], trial, y), np.where(take, found, value)
            weight = value - proposal.log(y)
        out[i] = y
    return out.swapaxes(0, 1)


def sample(
    posterior: LogPosterior,
    modes: Run,
    chains: int,
    length: int,
    rng: np.random.Generator,
    progress: bool,
) -> tuple[Array, bool]:
    """Coefficients (chain, draw, coefficient), and whether the chains reached every weighty mode.

    The chains move in local steps from the best mode. In those, the spread of the location does
    not grow with the scale, which makes the posterior nearly elliptical.
    """
    chart, origin = posterior.chart, modes.x[0]
    located, highest = chart.is_location, posterior.log(modes.x).max()

    def stretch(growth: Array) -> Array:
        return special.exprel(growth)[:, None] ** located

    def target(y: Array) -> Array:
        x = chart.move(origin, y)
        value = posterior.log(x)
        # Out of bounds, terms cancel, and rounding error can tower over every mode.
        if (spurious := value > highest + _TOWERING).any():
            value[spurious & Bounds(posterior.preconditioner).outside(x)] = -np.inf
        value += np.log(stretch(y @ chart.scale_weights)).sum(1)
        return np.where(value < np.inf, value, -np.inf)

    units = chart.units(origin) * stretch((modes.x - origin) @ chart.scale_weights)
    factors = (chart.units(modes.x) / units)[:, :, None] * inverse_factor(modes.information)
    shares = special.softmax(modes.value + np.linalg.slogdet(factors)[1] + np.log(units).sum(1))
    first = _Mixture(
        shares + 1e-3, (modes.x - origin) / units, factors, np.full(len(factors), 6.0 + len(origin))
    )
    proposal, efficiency = _tune(target, first, rng)
    each = np.arange(chains) % len(factors)
    starts = (
        first.centres[each]
        + 2 * (factors[each] @ rng.standard_normal((chains, len(origin), 1)))[:, :, 0]
    )
    warmup = 100 if efficiency > 0.3 else max(200, length // 4)
    y = _run(target, proposal, efficiency, starts, warmup + length, rng, progress)[:, warmup:]
    flat = y.reshape(-1, len(origin))
    visits = (first.distances(flat) < special.chdtri(len(origin), 0.01)).mean(1)
    reached = (visits > shares / 50)[shares > 0.02].all() and np.isfinite(target(y[:, 0])).all()
    return posterior.preconditioner.params(chart.move(origin, y)), bool(reached)
