"""Functions that make a new model class: from a user's functions, or from another class."""

from __future__ import annotations

import copyreg
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
from scipy import stats

from smcensored._errors import DataError, check_choice, quiet
from smcensored.data import library_internals
from smcensored.distributions.families.custom import Custom, Function, probes
from smcensored.distributions.family import Family
from smcensored.distributions.forms import distortions
from smcensored.distributions.forms.distortions import Distorted, Power
from smcensored.distributions.forms.power_series import NAMES, make_series, standard_name
from smcensored.distributions.links import IDENTITY, LOG, LOGIT, Parameter, bounded
from smcensored.models.base import CensoredModel
from smcensored.specification import saving
from smcensored.specification.construct import KEYWORDS

_LINKS = {link.name: link for link in (LOG, IDENTITY, LOGIT)}
Links = Mapping[str, str | tuple[float, float]]


class _Made(type):
    """The type of a made class. Pickle cannot find one by name, so it saves the recipe."""

    def _reduce(cls) -> Any:
        if "_recipe" not in vars(cls):  # a user's subclass
            return cls.__qualname__
        return saving.reduced(None, **{"class": saving.pack(cls)})

    def _from_state(cls, state: saving.State) -> type:
        return cls


copyreg.pickle(_Made, _Made._reduce)


def _model_class(
    name: str,
    maker: str,
    arguments: dict[str, Any],
    make: Callable[..., Family],
    options: tuple[str, ...] = (),
) -> type[CensoredModel]:
    """The class. It is saved as the call ``maker(**arguments)``."""
    if (base := arguments.get("base", CensoredModel))._learns():
        raise TypeError(
            f"{maker} cannot build on {base.__name__}, whose form depends on the data. Use a "
            "family such as Weibull."
        )
    made: dict[str, Family] = {}  # cloudpickle cannot send an lru_cache

    def family(**given: Any) -> Family:
        if (key := repr(given)) not in made:
            made[key] = make(**given)
        return made[key]

    names = family(**dict.fromkeys(options, 2)).names
    taken = {*KEYWORDS, *options, "data", "formula", "eval_env"}
    for parameter in names:
        if not parameter.isidentifier() or parameter in taken:
            raise ValueError(
                f"A parameter cannot be named {parameter!r}: it must be free as a keyword."
            )
    space = {
        "__doc__": f"Regression with the parameters {names}. See `CensoredModel`.",
        "__module__": "smcensored",
        "_recipe": (maker, arguments),
        "_option_names": options,
        "_make_family": staticmethod(family),
    }
    return cast(type[CensoredModel], _Made(name, (CensoredModel,), space))


def _parameters(links: Links, start: Mapping[str, float] | None) -> tuple[Parameter, ...]:
    if not isinstance(links, Mapping) or not links:
        raise TypeError(
            "parameters maps each name to its link, as in {'scale': 'log', 'shape': 'log'}."
        )
    start = start or {}
    if set(start) - set(links):
        raise ValueError(f"start names {list(start)}, but the parameters are {list(links)}.")
    out = []
    for name, spec in links.items():
        if isinstance(spec, str):
            check_choice(f"The link of {name}", spec, _LINKS)
        link = _LINKS[spec] if isinstance(spec, str) else bounded(*spec)
        if name in start and not link.domain[0] < start[name] < link.domain[1]:
            raise ValueError(f"The start of {name} must lie inside {link.domain}.")
        centre = float(link.forward(start[name])) if name in start else 0.0
        limit = np.inf if link is IDENTITY else 700.0
        out.append(Parameter(name, link, (centre, centre + 1.2, centre - 1.2), limit))
    return tuple(out)


def _logged(function: Function) -> Function:
    return lambda y, **parameters: np.log(function(y, **parameters))


@quiet
def _is_positive(parameters: tuple[Parameter, ...], ends: Function) -> bool:
    """Whether the support lies above 0, for parameters all around their starts."""
    values = {p.name: p.link.inverse(e) for p, e in zip(parameters, probes(parameters))}
    try:
        low, high = ends(**values)
    except DataError:  # code saved under another Python refuses to run, here and everywhere
        return True
    if not np.any(np.less(low, high)):
        raise ValueError(
            "The support must be (lowest, highest), and is empty at the start values. Give start=."
        )
    return not np.any(np.less(low, 0))


def define_family(
    name: str,
    parameters: Links,
    *,
    logpdf: Function | None = None,
    logsf: Function | None = None,
    logcdf: Function | None = None,
    pdf: Function | None = None,
    sf: Function | None = None,
    cdf: Function | None = None,
    ppf: Function | None = None,
    support: str | tuple[float, float] | Function = "positive",
    start: Mapping[str, float] | None = None,
) -> type[CensoredModel]:
    """Make a model class from a density and a survival function.

    Each function takes an array ``y`` and the natural parameters by name, and must broadcast.
    Run `check_family` on the result. What the survival function leaves at infinity is the share
    that never fails.

    Parameters
    ----------
    name : str
        The name of the class.
    parameters : dict
        The link of each parameter: "log", "identity", "logit", or its range as a pair. The main
        formula drives the first. Fits are free of units if one of them is a scale (or, on the
        real line, a location), which is recognised.
    logpdf, logsf : callable
        The log density and the log survival function.
    pdf, sf : callable, optional
        In place of their logs, at the cost of accuracy in the tails.
    logcdf, cdf, ppf : callable, optional
        For accuracy in the lower tail, and for quicker quantiles.
    support : {"positive", "real"} or pair or callable
        Where the distribution lives: its two ends, or a function of the parameters by name that
        gives them, as ``lambda scale, shape: (scale, np.inf)``. Inside "positive" or "real", an
        end is looked for where the functions stop being those of a distribution.
    start : dict, optional
        Typical natural values of parameters, for the search to start around.

    Returns
    -------
    type
        A subclass of `CensoredModel`.

    Notes
    -----
    Derivatives are numerical. A model whose density contradicts its survival function is refused.

    A survival function written as 1 - cdf has no digits left far out in the tail. There the
    integral of the density takes its place, so a heavy tail keeps its mean. Give the density as
    ``logpdf`` to reach furthest.

    If the survival function levels off above 0, the share ``sf(np.inf)`` never fails, as in a cure
    model. The mean, the highest quantiles and the random values of those units are then ``inf``,
    and the entropy is NaN.

    The support carries over to the classes that `power_series`, `exponentiated` and `kumaraswamy`
    make from this one.

    Examples
    --------
    >>> import smcensored as smc
    >>> lomax = smc.define_family(
    ...     "Lomax",
    ...     {"scale": "log", "shape": "log"},
    ...     pdf=lambda y, scale, shape: shape / scale * (1 + y / scale) ** (-shape - 1),
    ...     sf=lambda y, scale, shape: (1 + y / scale) ** -shape,
    ... )
    >>> lomax.distribution(scale=2, shape=3).sf([2, 6]).round(4)
    array([0.125 , 0.0156])
    """
    arguments = dict(locals())
    functions = {} if ppf is None else {"ppf": ppf}
    for key, logged, direct in (("pdf", logpdf, pdf), ("sf", logsf, sf), ("cdf", logcdf, cdf)):
        if logged is not None and direct is not None:
            raise TypeError(f"Give log{key}= or {key}=, not both.")
        if logged is not None:
            functions[f"log{key}"] = logged
        elif direct is not None:
            functions[f"log{key}"] = _logged(direct)
        elif key != "cdf":
            raise TypeError(f"A family needs log{key}= or {key}=.")
    own = _parameters(parameters, start)
    if isinstance(support, str):
        check_choice("support", support, ["positive", "real"])
        family = Custom(own, functions, support == "positive")
    else:
        ends = support if callable(support) else lambda **_: support
        family = Custom(own, functions, _is_positive(own, ends), ends)
    return _model_class(name, "define_family", arguments, lambda: family)


def from_scipy(
    distribution: Any,
    name: str | None = None,
    links: Links | None = None,
    start: Mapping[str, float] | None = None,
) -> type[CensoredModel]:
    """Make a model class from a continuous distribution of scipy.stats.

    Parameters
    ----------
    distribution : scipy.stats.rv_continuous or str
        The distribution, or its name in scipy.stats. One with no negative values, such as
        ``pareto`` or ``beta``, gets the parameters ``scale`` and its shapes. Any other, such as
        ``genextreme``, gets ``loc``, ``scale`` and its shapes.
    name : str, optional
        The name of the class.
    links, start : dict, optional
        For shapes, as in `define_family`. A link is by default that of the shape's range.

    Returns
    -------
    type
        A subclass of `CensoredModel`.

    Examples
    --------
    >>> import smcensored as smc
    >>> rain = smc.datasets.load("precipitation").inches
    >>> smc.from_scipy("gumbel_r")(rain).fit().parameters().estimate.round(2)
    parameter
    loc      1.24
    scale    0.73
    Name: estimate, dtype: float64
    """
    dist: Any = getattr(stats, distribution) if isinstance(distribution, str) else distribution
    if not isinstance(dist, stats.rv_continuous):
        raise TypeError(
            "from_scipy takes a continuous distribution that is not frozen, such as "
            "scipy.stats.lomax."
        )
    shapes = [shape.strip() for shape in (dist.shapes or "").split(",") if shape]
    ranges = library_internals.shape_ranges(dist)
    own = {shape: (links or {}).get(shape, ranges.get(shape, "log")) for shape in shapes}
    if set(links or {}) - set(shapes):
        raise ValueError(f"links names {list(links or {})}, but the shapes are {shapes}.")
    positive = _is_positive(_parameters(own | {"scale": "log"}, start), dist.support)
    first: dict[str, Any] = {"scale": "log"} if positive else {"loc": "identity", "scale": "log"}
    functions = {key: getattr(dist, key) for key in ("logpdf", "logsf", "logcdf", "ppf")}
    family = Custom(_parameters(first | own, start), functions, positive, dist.support)
    saved = dist.name if id(vars(stats).get(dist.name)) == id(dist) else dist
    arguments = {"distribution": saved, "name": name, "links": links, "start": start}
    return _model_class(
        name or dist.name.title().replace("_", ""), "from_scipy", arguments, lambda: family
    )


def extended_weibull(
    cumhazard: Function,
    hazard: Function,
    parameters: Links | None = None,
    name: str = "ExtendedWeibull",
    start: Mapping[str, float] | None = None,
) -> type[CensoredModel]:
    """Make the class with survival function exp(-alpha H(y)), for your cumulative hazard H.

    The main formula drives log(alpha), so its coefficients are log hazard ratios. For the
    extended Weibull power series, pass the class to `power_series` with ``extreme="smallest"``.

    Parameters
    ----------
    cumhazard, hazard : callable
        H and its derivative, as functions of ``y`` and of the parameters by name.
    parameters, name, start : optional
        The parameters of H, and the rest, as in `define_family`.

    Returns
    -------
    type
        A subclass of `CensoredModel`.
    """
    arguments = dict(locals())

    def logsf(y: Any, alpha: Any, **own: Any) -> Any:
        return -alpha * cumhazard(y, **own)

    def logpdf(y: Any, alpha: Any, **own: Any) -> Any:
        return np.log(alpha) + np.log(hazard(y, **own)) + logsf(y, alpha, **own)

    links: dict[str, Any] = {"alpha": "log", **(parameters or {})}
    family = Custom(_parameters(links, start), {"logpdf": logpdf, "logsf": logsf}, True)
    return _model_class(name, "extended_weibull", arguments, lambda: family)


def check_class(base: Any) -> tuple[str, ...]:
    """Refuse what is not a family's model class, and name the options that the class takes."""
    if not (isinstance(base, type) and issubclass(base, CensoredModel)) or base is CensoredModel:
        raise TypeError(f"{base!r} is not a model class, such as smcensored.Weibull.")
    return base._option_names


def class_and_keywords(entry: Any) -> tuple[type[CensoredModel], dict[str, Any]]:
    """A model class and its own keywords, from a class, a pair, or a ``functools.partial``."""
    if isinstance(entry, partial):
        entry = getattr(entry.func, "__self__", entry.func), entry.keywords
    cls, keywords = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, {})
    check_class(cls)
    return cls, dict(keywords)


def power_series(
    base: type[CensoredModel],
    series: str | Mapping[int, float] | Sequence[float],
    extreme: str = "largest",
    parameter: str = "theta",
    name: str | None = None,
) -> type[CensoredModel]:
    """Make the class of the largest or smallest of Z draws from ``base``.

    P(Z = z) is a_z theta^z / C(theta), for z from 1 up.

    Parameters
    ----------
    base : type
        Any model class.
    series : str or dict or list
        The series C by name: "poisson", "geometric", "logarithmic", "binomial" or
        "negative-binomial", with the last two of which the new class takes ``m=``. Or its
        coefficients a_z: ``{1: 1, 20: 1}`` is theta + theta^20, and a list starts at z = 1.
    extreme : {"largest", "smallest"}
        Whether F = C(theta G) / C(theta), or S = C(theta (1 - G)) / C(theta).
    parameter : str
        The name of theta.
    name : str, optional
        The name of the class.

    Returns
    -------
    type
        A subclass of `CensoredModel`.

    References
    ----------
    Morais and Barreto-Souza (2011). A compound class of Weibull and power series distributions.
    Computational Statistics and Data Analysis 55, 1410-1425.

    Examples
    --------
    >>> import smcensored as smc
    >>> longest = smc.power_series(smc.Exponential, "geometric")
    >>> longest.distribution(scale=1, theta=0.5).cdf([1, 2]).round(3)
    array([0.462, 0.762])
    """
    arguments, inherited = dict(locals()), check_class(base)
    check_choice("extreme", extreme, ["largest", "smallest"])
    named = "series"
    if isinstance(series, str):
        named = series = standard_name(series)
        check_choice("series", series, NAMES)

    def make(**options: Any) -> Family:
        inner = base._make_family(**{key: options[key] for key in inherited if key in options})
        return Distorted(
            inner, make_series(series, parameter, options.get("m")), extreme == "smallest"
        )

    options = ("m",) if named.endswith("binomial") else inherited
    return _model_class(
        name or base.__name__ + named.title().replace("-", ""),
        "power_series",
        arguments,
        make,
        options,
    )


def exponentiated(
    base: type[CensoredModel], parameter: str = "power", name: str | None = None
) -> type[CensoredModel]:
    """Make the class whose cdf is that of ``base`` raised to a positive power.

    Parameters
    ----------
    base : type
        Any model class.
    parameter : str
        The name of the power.
    name : str, optional
        The name of the class.

    Returns
    -------
    type
        A subclass of `CensoredModel`.
    """
    arguments, options = dict(locals()), check_class(base)
    return _model_class(
        name or f"Exponentiated{base.__name__}",
        "exponentiated",
        arguments,
        lambda **given: Distorted(base._make_family(**given), Power(parameter)),
        options,
    )


def kumaraswamy(
    base: type[CensoredModel], parameters: tuple[str, str] = ("a", "b"), name: str | None = None
) -> type[CensoredModel]:
    """Make the class with cdf 1 - (1 - G^a)^b, where G is the cdf of ``base``.

    Parameters
    ----------
    base : type
        Any model class.
    parameters : pair of str
        The names of a and b.
    name : str, optional
        The name of the class.

    Returns
    -------
    type
        A subclass of `CensoredModel`.
    """
    arguments, options = dict(locals()), check_class(base)
    return _model_class(
        name or f"Kumaraswamy{base.__name__}",
        "kumaraswamy",
        arguments,
        lambda **given: distortions.kumaraswamy(base._make_family(**given), *parameters),
        options,
    )
