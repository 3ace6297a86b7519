"""Every exported family, with parameters to simulate from, found without naming any."""

import numpy as np

import smcensored as smc

CLASSES = [
    value
    for value in (getattr(smc, name) for name in smc.__all__)
    if isinstance(value, type)
    and issubclass(value, smc.CensoredModel)
    and value is not smc.CensoredModel
]


def options(cls):
    """The keywords that a family cannot do without."""
    return {"m": 4} if "m" in cls._option_names else {}


def family_of(cls):
    return cls._make_family(**options(cls))


# Families whose support moves with a parameter have tests of their own.
REGULAR = [cls for cls in CLASSES if family_of(cls).regular]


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
