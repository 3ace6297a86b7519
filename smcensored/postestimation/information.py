"""The expected Fisher information about a model's coefficients."""

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.distributions.forms.competing_risks import MaskedCauses
from smcensored.distributions.frozen import Distribution
from smcensored.likelihood.problem import linear
from smcensored.schemes import Complete, Random, Scheme
from smcensored.schemes._estimated import evident_grouping
from smcensored.schemes._units import through_designs, warn_if_nonregular
from smcensored.simulation.recorded_causes import masking_rate
from smcensored.specification import combinations
from smcensored.specification.record import Specification


@quiet
def expected_information(spec: Specification, params: Array, scheme: Scheme | None) -> Array:
    """The information in the model's units, were they tested under ``scheme``."""
    spec.allow(combinations.EXPECTED_INFORMATION)
    problem = spec.problem.take(spec.problem.rows.counts > 0)
    family, rows, eta = problem.family, problem.rows, linear(problem.predictors, params)
    if not isinstance(scheme, Scheme | None):
        raise TypeError("scheme= takes an object from smcensored.schemes, such as TypeII(10).")
    if rows.truncated or spec.outline.sampling:
        spec.allow(combinations.EXPECTED_INFORMATION, combinations.SELECTED_ROWS)
    if family.joint:
        if scheme is not None:
            spec.allow(combinations.JOINT, combinations.SCHEME)
        scheme = Random(Distribution(*family.censoring([e[0] for e in eta])))
    scheme = scheme or spec.scheme or evident_grouping(rows)
    if scheme is None and (problem.observed_rows.lower < rows.upper).any():
        raise ValueError(
            "Censored rows do not say how another sample would have been censored. Give scheme=, "
            "such as TypeI(time_limit) or Random(censoring)."
        )
    scheme = scheme or Complete()
    scheme._units(round(rows.counts.sum()))
    each = scheme._row_information(Distribution(family, eta), rows.counts)
    if masked := masking_rate(rows):  # that share of the failures shows only its time
        times_alone = scheme._row_information(Distribution(MaskedCauses(family), eta), rows.counts)
        each = (1 - masked) * each + masked * times_alone
    if family.joint:  # every unit is an event of one of the two exponentials
        each[:, 1, 1] = rows.counts - each[:, 0, 0]
    designs = [predictor.dense for predictor in problem.predictors[: len(family.names)]]
    return warn_if_nonregular(through_designs(each, designs), spec.names)
