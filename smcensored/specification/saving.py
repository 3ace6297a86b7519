"""Saved state: plain containers and numpy arrays under a format version.

A pickle names only ``smcensored.restore`` and public classes, so modules may move. To change
what is saved, raise ``FORMAT`` and add a migration from the last format to ``_MIGRATIONS``.
A state is a ``portable.State``, so that it opens under other versions of numpy and pandas.
"""

from __future__ import annotations

import copyreg
import importlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from statsmodels.iolib.smpickle import load_pickle

from smcensored import schemes
from smcensored._errors import DataError
from smcensored.data import captured, library_internals, portable
from smcensored.data.formulas.encoder import Encoder
from smcensored.data.formulas.expressions import Expression
from smcensored.data.formulas.format1 import Format1Expression
from smcensored.data.groups import Groups
from smcensored.data.known import Known
from smcensored.data.matrix import Matrix
from smcensored.data.responses import Response
from smcensored.data.rows import Rows
from smcensored.data.sample import Design, Outline, Sample
from smcensored.data.sparse import Sparse
from smcensored.data.tables import zones
from smcensored.data.tables.columns import Source
from smcensored.data.tables.typed import Kind, Type
from smcensored.distributions.forms.substitutes import holding
from smcensored.distributions.frozen import Distribution, surviving
from smcensored.specification.declaration import Causes, family_of
from smcensored.specification.life_table import LifeTable
from smcensored.specification.record import Specification

FORMAT = 3
State = dict[str, Any]


def _causes_into_rows(state: State) -> State:
    """From format 2, in which the causes of the rows were a last design with no coefficients."""
    if state["kind"] != "model" or "causes" not in state["options"]:
        return state
    outline, sample, means = state["outline"], state["sample"], state["means"]
    *designs, of_causes = outline["designs"]
    if sample is not None:
        *matrices, codes = sample["matrices"]
        rows = sample["rows"] | {"causes": codes[:, 0].astype(int)}
        sample = sample | {"matrices": matrices, "rows": rows}
    return state | {
        "outline": outline | {"designs": designs, "causes": of_causes["levels"]},
        "sample": sample,
        "means": means and [*means[:-2], means[-1]],  # the last is that of the offset
    }


# From each format to the next. What format 2 added has a default, and a term of format 1 is known
# by its key "reads".
_MIGRATIONS: dict[int, Callable[[State], State]] = {1: dict, 2: _causes_into_rows}


# The key under which each field of a record is saved. A field may be renamed; a key may not.
_KEYS = {
    "Constraints": "coefs constants bound",
    "Draws": "params sampler weights doubts proper",
    "Encoder": "terms expressions levels names spans products entangled centre",
    "Estimate": "params llf status iterations root null basis irregular",
    "Matrix": "key names labelled centre constant",
    "Groups": "codes labels name continuing subjects",
    "Known": "column levels least value",
    "Method": "method estimator cov_type use_t clusters details constraints",
    "Outline": "response designs kinds left_truncated right_truncated dropped weightless in_days "
    "labelled sampling offset constant notes columns groups limits causes",
    "Pivot": "position threshold size degrees exact",
    "Rows": "lower upper weights entry right_truncation strict causes",
    "Sample": "rows matrices offset counts index full_index positions groups",
    "Sandwich": "counts clusters factor copies crossed corrected",
}
_Record = TypeVar("_Record")


def _fields(cls: Any) -> Iterator[tuple[str, str]]:
    return zip(_KEYS[cls.__name__].split(), (field.name for field in fields(cls)), strict=True)


def saved(record: Any) -> State:
    """A dataclass as a dict, one level deep."""
    return {key: getattr(record, name) for key, name in _fields(type(record))}


def revived(cls: type[_Record], state: State, **opened: Any) -> _Record:
    """The inverse of ``saved``, with the values of some keys already ``opened``."""
    state = state | opened
    return cls(**{name: state[key] for key, name in _fields(cls) if key in state})


def pack(value: Any) -> tuple[str, Any]:
    """An object of the caller's: a module or public class by name, a class that one of our
    functions made as the call that made it, and anything else by value.
    """
    if isinstance(value, ModuleType):
        return "module", value.__name__
    if isinstance(value, Causes):
        return "causes", {c: (pack(cls), _each(pack, own)) for c, (cls, own) in value.items()}
    name = getattr(value, "__name__", None)
    if (
        isinstance(name, str)
        and getattr(importlib.import_module("smcensored"), name, None) is value
    ):
        return "public", name
    if isinstance(value, type) and "_recipe" in vars(value):
        maker, arguments = vars(value)["_recipe"]
        return "recipe", (maker, {key: pack(argument) for key, argument in arguments.items()})
    return "code", (portable.dumps(value), captured.PYTHON)


def unpack(packed: tuple[str, Any]) -> Any:
    """The inverse of ``pack``."""
    kind, content = packed
    if kind == "recipe":
        return unpack(("public", content[0]))(**{key: unpack(x) for key, x in content[1].items()})
    if kind == "causes":
        return Causes({c: (unpack(cls), _each(unpack, own)) for c, (cls, own) in content.items()})
    if kind == "public":
        return getattr(importlib.import_module("smcensored"), content)
    if kind == "module":
        return importlib.import_module(content)
    value = captured.loads(*content) if kind == "code" else captured.loads(content, None)
    for base in getattr(value, "__mro__", ()):
        # Format 2 saved a made class under a user's subclass by value, with the insides that its
        # family had then. The recipe makes the family anew.
        if "_recipe" in vars(base):
            base._make_family = staticmethod(unpack(pack(base))._make_family)
    return value


def _each(function: Callable[[Any], Any], values: Mapping[str, Any]) -> State:
    return {key: function(value) for key, value in values.items()}


class _Captured(Mapping[str, Any]):
    """What a formula took from its caller, opened on first use: a summary needs none of it."""

    def __init__(self, packed: dict[str, tuple[str, Any]]) -> None:
        self.packed = packed
        self.opened: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        packed = self.packed[name]
        try:
            if name not in self.opened:
                self.opened[name] = unpack(packed)
            return self.opened[name]
        except Exception as error:
            raise DataError(
                f"The formula uses {name!r}, which cannot be loaded here: {error!r}"
            ) from error

    def __iter__(self) -> Iterator[str]:
        return iter(self.packed)

    def __len__(self) -> int:
        return len(self.packed)


def _expression_state(expression: Expression | Format1Expression) -> State:
    objects = expression.captured
    state: State = {
        "code": expression.code,
        "captured": objects.packed
        if isinstance(objects, _Captured)
        else {k: pack(v) for k, v in objects.items()},
        # patsy's transforms refuse to pickle, but what they learned is plain data.
        "learned": {slot: (pack(type(t)), _learned(t)) for slot, t in expression.learned.items()},
    }
    if isinstance(expression, Format1Expression):
        return state | {"reads": expression.reads}
    types = {
        k: (t.kind.value, t.categories, t.ordered, t.outside) for k, t in expression.types.items()
    }
    state["tries_functions"] = expression.tries_functions
    times = {k: (t.unit, t.zone) for k, t in expression.types.items() if t.unit}
    return state | {"python": expression.python, "types": types, "times": times}


def _learned(transform: Any) -> State:
    plain, state = (pd.Series, pd.DataFrame), library_internals.patsy_state(transform)
    return {k: v.to_numpy() if isinstance(v, plain) else v for k, v in state.items()}


def _expression(state: State) -> Expression | Format1Expression:
    learned = {}
    for slot, (packed, values) in state["learned"].items():
        learned[slot] = library_internals.from_patsy_state(unpack(packed), values)
    objects = _Captured(state["captured"])
    if "reads" in state:
        return Format1Expression(state["code"], state["reads"], objects, learned)
    types = {name: Type(Kind(kind), *rest) for name, (kind, *rest) in state["types"].items()}
    for name, (unit, zone) in state.get("times", {}).items():
        types[name] = replace(types[name], unit=unit, zone=zone)
    tries = state.get("tries_functions", False)  # earlier releases read a function's code
    return Expression(state["code"], state["python"], types, objects, learned, tries)


def _design_state(design: Design) -> State:
    if not isinstance(design, Encoder):
        return saved(design)
    return saved(design) | {"expressions": [_expression_state(e) for e in design.expressions]}


def _design(state: State) -> Design:
    if "expressions" not in state:
        return revived(Known, state) if "column" in state else revived(Matrix, state)
    return revived(Encoder, state, expressions=[_expression(e) for e in state["expressions"]])


def index_state(index: pd.Index) -> State:
    """An index without pandas' classes, whose pickles differ between its versions."""
    if isinstance(index, pd.MultiIndex):
        return {"levels": [index_state(index.get_level_values(i)) for i in range(index.nlevels)]}
    if isinstance(index, pd.RangeIndex):
        return {"name": index.name, "range": (index.start, index.stop, index.step)}
    if isinstance(index, pd.DatetimeIndex):
        in_utc = index if index.tz is None else index.tz_convert(None)
        return {"name": index.name, "values": in_utc.to_numpy(), "zone": zones.standard(index.tz)}
    native = isinstance(index.dtype, np.dtype) and index.dtype.kind != "O"
    return {"name": index.name, "values": index.values if native else index.tolist()}


def index_from(state: State) -> pd.Index:
    if "levels" in state:
        return pd.MultiIndex.from_arrays([index_from(level) for level in state["levels"]])
    if "range" in state:
        return pd.RangeIndex(*state["range"], name=state["name"])
    index = pd.Index(state["values"], name=state["name"], tupleize_cols=False)
    return (
        index if state.get("zone") is None else index.tz_localize("UTC").tz_convert(state["zone"])
    )


def specification_state(spec: Specification) -> State:
    """The state of a model."""
    outline, sample = spec.outline, spec.kept
    indexes = {k: index_state(getattr(sample, k)) for k in ("index", "full_index") if sample}
    groups = {"groups": saved(sample.groups)} if sample and sample.groups else {}
    state = {
        "format": FORMAT,
        "kind": "model",
        "class": pack(spec.declaration),
        "options": {key: pack(value) for key, value in spec.options.items()},
        "fixed": spec.fixed,
        "scheme": spec.scheme,
        "means": spec.saved_means,
        "formula": spec.formula,
        "outline": saved(outline) | {"designs": [_design_state(d) for d in outline.designs]},
        "sample": sample and saved(sample) | {"rows": saved(sample.rows)} | indexes | groups,
    }
    return portable.State(state)


def _specification(state: State) -> Specification:
    cls, options = unpack(state["class"]), {k: unpack(v) for k, v in state["options"].items()}
    outline, sample = state["outline"], state["sample"]
    if sample is not None:
        indexes = {key: index_from(sample[key]) for key in ("index", "full_index")}
        rows, groups = revived(Rows, sample["rows"]), sample.get("groups")
        groups = groups and revived(Groups, groups)
        sample = revived(Sample, sample, rows=rows, groups=groups, **indexes)
    outline = revived(Outline, outline, designs=[_design(d) for d in outline["designs"]])
    stated = state["fixed"], state["scheme"], state["formula"]
    family = holding(family_of(cls, options), state["fixed"])
    return Specification(cls, options, family, *stated, outline, sample, None, state["means"])


def reduced(owner: Any, **state: Any) -> tuple[Any, ...]:
    """For ``__reduce__``: the state of an object whose public class has a ``_from_state``."""
    head = {"format": FORMAT, "kind": "object", "class": pack(type(owner))}
    return restore, (portable.State(head | state),)


def _reduce_distribution(distribution: Distribution) -> tuple[Any, ...]:
    if distribution._origin is None:
        raise TypeError("Only a distribution from a model class or its results can be saved.")
    cls, options, *orders = distribution._origin
    options = {key: pack(value) for key, value in options.items()}
    state = {"format": FORMAT, "kind": "distribution", "class": pack(cls), "options": options}
    index = None if distribution._index is None else index_state(distribution._index)
    return restore, (portable.State(state, eta=distribution._eta, orders=orders, index=index),)


def _distribution(state: State) -> Distribution:
    cls, options = unpack(state["class"]), {k: unpack(v) for k, v in state["options"].items()}
    eta = list(state["eta"])
    given = eta.pop() if options.pop("given", False) else None
    index = index_from(state["index"]) if state.get("index") else None
    distribution = Distribution(family_of(cls, options), eta, cls.__name__, (cls, options), index)
    distribution = distribution if given is None else surviving(distribution, given)
    for rank, size in state["orders"]:
        distribution = distribution.order_statistic(rank, size)
    return distribution


def _reduce_sparse(design: Sparse) -> tuple[Any, ...]:
    state = {"format": FORMAT, "kind": "sparse", "columns": design.columns}
    for key, m in {"entries": design.entries, "mixing": csr_array(design.mixing)}.items():
        state[key] = (m.data, m.indices, m.indptr), m.shape
    return restore, (portable.State(state),)


def _reduce_scheme(scheme: schemes.Scheme) -> tuple[Any, ...]:
    cls, arguments = scheme.__reduce__()
    return cls, portable.Arguments(arguments)


def _reduce_attributes(value: Any) -> tuple[Any, ...]:
    """What pickle does by default, but portably."""
    return object.__new__, (type(value),), portable.State(vars(value))


for _name in schemes.__all__:
    copyreg.pickle(getattr(schemes, _name), _reduce_scheme)
for _class in (LifeTable, Source, *Response.__subclasses__()):
    copyreg.pickle(_class, _reduce_attributes)
copyreg.pickle(Distribution, _reduce_distribution)
copyreg.pickle(Sparse, _reduce_sparse)


def restore(state: State) -> Any:
    """Rebuild a saved object. Pickle calls this; there is no need to call it yourself.

    Parameters
    ----------
    state : dict
        The saved state, with its format version.

    Returns
    -------
    object
        What was saved.
    """
    if state["format"] > FORMAT:
        raise ValueError(
            f"This was saved in format {state['format']} by a newer smcensored; this one reads "
            f"formats up to {FORMAT}. Upgrade the package."
        )
    while state["format"] < FORMAT:
        state = _MIGRATIONS[state["format"]](state) | {"format": state["format"] + 1}
    if state["kind"] == "model":
        spec = _specification(state)
        return cast(Any, spec.declaration)._of(spec)
    if state["kind"] == "distribution":
        return _distribution(state)
    if state["kind"] == "sparse":
        return Sparse(csr_array(*state["entries"]), state["columns"], csr_array(*state["mixing"]))
    return unpack(state["class"])._from_state(state)


restore.__module__ = "smcensored"


def load(fname: Any) -> Any:
    """Open what ``save`` or ``pickle`` wrote. A pickle can run code: open only those you trust.

    Parameters
    ----------
    fname : str or path or file
        The saved file.

    Returns
    -------
    object
    """
    return load_pickle(fname)
