"""Every exported family, with parameters to simulate from, found without naming any."""

import numpy as np

import smcensored as smc

CLASSES = [
    value
    for value in (getattr(smc, name) for name in smc.__all__)
    if isinstance(value, type)
    and issubclass(value, smc.CensoredModel)
    and value not in (smc.CensoredModel, smc.CompetingRisks)
]


TIMES = {"cuts": [0.3, 0.8], "knots": [0.5, 1.0], "boundary_knots": [0.25, 2.0]}


def options(cls, unit=1.0):
    """The keywords that a family cannot do without, for times multiplied by ``unit``."""
    stated = {"m": 4} | {name: [unit * time for time in times] for name, times in TIMES.items()}
    return {name: value for name, value in stated.items() if name in cls._option_names}


def family_of(cls):
    return cls._make_family(**options(cls))


# Families whose support moves with a parameter have tests of their own.
REGULAR = [cls for cls in CLASSES if family_of(cls).regular]


def formula_keywords(cls):
    """The keyword of the formula of each parameter after the main one."""
    return [p.keyword or p.name for p in family_of(cls).parameters[1:]]


def usual(cls, eta):
    """Predictors from any numbers near 0. A spline's rises become such that it never falls."""
    pairs = zip(family_of(cls).parameters, eta)
    return [1.1 + 0.4 * np.tanh(e) if p.keyword == "time_varying" else e for p, e in pairs]


def in_unit(cls, unit):
    """The factor and the shift of each predictor when the response is multiplied by ``unit``."""
    family = family_of(cls)
    factor, shift = np.ones(len(family.names)), np.zeros(len(family.names))
    if not family.positive:
        factor[0], shift[1] = unit, np.log(unit)
    elif family.location is not None:
        shift[0] = np.log(unit)
    elif family.names[0] == "rate":  # per unit of time, as is a shape beside it
        shift[0], factor[np.isin(family.names, "shape")] = -np.log(unit), 1 / unit
    return factor, shift


def natural(cls, eta):
    """Natural parameters by name, from one predictor each."""
    return {p.name: p.link.inverse(e) for p, e in zip(family_of(cls).parameters, eta)}


def law(cls, eta):
    return cls.distribution(**natural(cls, eta), **options(cls))


def censor(y, kind, share, rng, draw):
    """Bounds of ``y`` when about ``share`` of it is censored by limits that ``draw`` gives."""
    size = len(y)
    if kind == "exact":
        return y, y
    if kind == "mixed":
        parts = [censor(y, k, share, rng, draw) for k in ("right", "left", "interval")]
        pick = rng.integers(3, size=size)
        return tuple(np.choose(pick, side) for side in zip(*parts))
    if kind in ("right", "left"):
        centre = 1 - share if kind == "right" else share
        limit = draw(
            np.clip(centre + rng.uniform(-1, 1, size) * min(share, 1 - share), 1e-3, 0.999)
        )
        if kind == "right":
            return np.minimum(y, limit), np.where(y <= limit, y, np.inf)
        return np.where(y >= limit, y, -np.inf), np.maximum(y, limit)
    shape = {"interval": (size, 4), "grouped": (1, 4), "status": (size, 1)}[kind]
    visits = np.sort(draw(rng.uniform(0.02, 1, shape) * (1 - share) ** 0.5), axis=1)
    before = visits < y[:, None]
    return np.where(before, visits, -np.inf).max(1), np.where(before, np.inf, visits).min(1)
