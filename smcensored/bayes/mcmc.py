"""Metropolis chains whose proposals are drawn, and evaluated, in one batch.

Proposals are independent of the chain: a mixture of Student's t, which starts with a component
on each mode and is tuned by importance sampling before the chains begin. Where no mixture fits
well, random-walk steps are added.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special
from tqdm import tqdm

from smcensored._types import Array
from smcensored.bayes.log_posterior import LogPosterior
from smcensored.numerics.linalg import inverse_factor
from smcensored.optimize.bounds import Bounds
from smcensored.optimize.records import Run

LogDensity = Callable[[Array], Array]
_TOWERING = 10.0  # in log density: a point so far above the modes would hold a chain for good
_BATCH = 250  # kept draws of each chain for which proposals are made at a time
_STAGES = 12  # of tuning, at most
_GOOD, _FAIR = 0.6, 0.3  # efficiencies that end the tuning: in its first half, and in its second
_POOR = 0.05  # an efficiency below which independent proposals alone leave a chain stuck
_WALKS = 10  # random-walk steps that are then added to each draw
_THINNING = 25  # at most; short of that, enough to accept about 1.5 proposals for each draw
_DEFENSIVE = 0.1  # the share of the wide components, which keeps the importance weights bounded
_SPLIT_STAGES, _SPLIT_SIZE = (2, 5), 12  # when components are added, if so few coefficients allow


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
        whitened = (y - self.centres[:, None]) @ np.linalg.inv(self.factors).swapaxes(1, 2)
        return (whitened**2).sum(-1)

    def parts(self, y: Array) -> Array:
        """The log of each component's share of the density, up to a constant."""
        size, df = y.shape[1], self.degrees
        power = (df + size) / 2
        constant = special.gammaln(power) - special.gammaln(df / 2) - size / 2 * np.log(df)
        constant += np.log(self.shares) - np.linalg.slogdet(self.factors)[1]
        return constant[:, None] - power[:, None] * np.log1p(self.distances(y) / df[:, None])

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
        new = trust[:, None] * (gaps.swapaxes(1, 2) * member[:, None]) @ gaps
        factors = np.linalg.cholesky(new + (1 - trust[:, None]) * old)
        return _Mixture(shares, centres, factors, self.degrees[kept])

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
    size, modes = mixture.centres.shape[1], replace(mixture, shares=np.ones(len(mixture.shares)))
    for stage in range(_STAGES):
        wide = replace(mixture, factors=2 * mixture.factors, degrees=0 * mixture.degrees + 3)
        proposal = mixture.joined(wide.joined(modes, 0.3), _DEFENSIVE)
        y = proposal.draw(max(1000, 50 * size) * (4 if stage > 1 else 1), rng)
        log_weights = target(y) - proposal.log(y)
        if not np.isfinite(log_weights.max()):
            break
        weights, efficiency = _weights(log_weights)
        if efficiency > (_GOOD if stage < _STAGES / 2 else _FAIR) or stage == _STAGES - 1:
            return proposal, efficiency
        for power in 0.7 ** np.arange(1, 12):  # flattened, so that no few points decide
            if 1 / (weights @ weights) > len(y) / 20:
                break
            weights = _weights(power * log_weights)[0]
        if stage in _SPLIT_STAGES and size <= _SPLIT_SIZE:
            seeds = y[rng.choice(len(y), 5, p=weights)]
            near = mixture.parts(seeds).argmax(0)
            added = _Mixture(np.ones(5), seeds, 0.6 * mixture.factors[near], mixture.degrees[near])
            mixture = mixture.joined(added, 0.5)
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
    effort: int,
) -> Array:
    """``length`` kept draws (chain, draw, coordinate) from the points ``y``."""
    chains, size = y.shape
    thin = int(np.clip(1.5 * effort / (efficiency + 1e-9), 1, _THINNING))
    weight, out = target(y) - proposal.log(y), np.empty((length, chains, size))
    for i in tqdm(range(length), unit=" draws", delay=1.5, leave=False, disable=not progress):
        if not i % _BATCH:
            count = min(_BATCH, length - i) * thin * chains
            offered = proposal.draw(count, rng)
            log_weights = (target(offered) - proposal.log(offered)).reshape(-1, thin, chains)
            offered = offered.reshape(-1, thin, chains, size)
            # The Metropolis-Hastings test, since -log of a uniform is exponential.
            bars = log_weights + rng.standard_exponential(log_weights.shape)
        for step in range(thin):
            take = bars[i % _BATCH, step] > weight
            y = np.where(take[:, None], offered[i % _BATCH, step], y)
            weight = np.where(take, log_weights[i % _BATCH, step], weight)
        if efficiency < _POOR:
            value = weight + proposal.log(y)
            for k in rng.choice(len(proposal.shares), _WALKS, p=proposal.shares):
                move = rng.standard_normal(y.shape) @ proposal.factors[k].T
                trial = y + move * (np.exp(rng.uniform(-1.5, 1)) / np.sqrt(size))
                found = target(trial)
                take = found + rng.standard_exponential(chains) > value
                y, value = np.where(take[:, None], trial, y), np.where(take, found, value)
            weight = value - proposal.log(y)
        out[i] = y
    return out.swapaxes(0, 1)


class Modes(NamedTuple):
    """The normal approximation at each mode of a density."""

    shares: Array  # of the mass
    centres: Array  # (mode, coordinate)
    factors: Array  # of the covariances (mode, coordinate, coordinate)


def run_chains(
    target: LogDensity,
    modes: Modes,
    chains: int,
    length: int,
    rng: np.random.Generator,
    progress: bool,
    effort: int = 1,
) -> tuple[Array, bool]:
    """Draws (chain, draw, coordinate) from a density, and whether they reach each weighty mode.

    ``effort`` multiplies the number of proposals that are made for each draw.
    """
    (shares, centres, factors), size = modes, modes.centres.shape[1]
    first = _Mixture(shares + 1e-3, centres, factors, np.full(len(factors), 6.0 + size))
    proposal, efficiency = _tune(target, first, rng)
    each = np.arange(chains) % len(factors)
    noise = (factors[each] @ rng.standard_normal((chains, size, 1)))[:, :, 0]
    starts = centres[each] + 2 * noise  # overdispersed, as R-hat needs
    warmup = 100 if efficiency > _FAIR else max(200, length // 4)
    y = _run(target, proposal, efficiency, starts, warmup + length, rng, progress, effort)
    y = y[:, warmup:]
    # A mode with over 2% of the mass must get a fiftieth of its due, inside its 99% ellipsoid.
    visits = (first.distances(y.reshape(-1, size)) < special.chdtri(size, 0.01)).mean(1)
    reached = (visits > shares / 50)[shares > 0.02].all() and np.isfinite(target(y[:, 0])).all()
    return y, bool(reached)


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
    centres = (modes.x - origin) / units
    y, reached = run_chains(target, Modes(shares, centres, factors), chains, length, rng, progress)
    return posterior.preconditioner.params(chart.move(origin, y)), reached
