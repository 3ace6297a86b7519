"""The numbers that steer the solver, each with its reason.

Those that serve one step alone are in its module. Lengths are in local units (see ``chart``), in
which 1 is a large change of any parameter. Gains are in log-likelihood.
``tests/studies/stress.py`` shows what a change does.
"""

from typing import NamedTuple


class Newton(NamedTuple):
    maxiter: int = 300  # ten times what a regular fit needs: ridges take the rest
    tolerance: float = 1e-6  # of the last step, which is taken, and leaves about its square
    radius: float = 2.0  # the first trust region holds Newton's step from a fair start
    large_slack: float = 10.0  # times the tolerance, on many rows: it saves a pass, costs no digit
    undamped_steps: int = 8  # a well-behaved fit needs about five
    approximate_steps: int = 4  # at most, with a cheaper Hessian: it converges only linearly
    approximate_length: float = 1e-3  # and so slows the shorter steps
    accept: float = 1e-3  # actual over predicted gain: any real gain is taken
    poor: float = 0.2  # below this ratio the quadratic model is not trusted so far,
    shrink: float = 0.3  # and the radius falls to this share of the step
    good: float = 0.7  # above this it may be trusted further,
    expand: float = 2.5  # and the radius rises to this multiple of the step
    rounding: float = 1e-14  # the relative error of a sum of log-likelihoods
    idle_steps: int = 4  # in a row that gain only rounding error: one may be chance
    cancelled: float = 1e6  # magnitude over value: truncated so far in a tail, a run has diverged
    meaningless: float = 1e9  # that ratio where too few digits are left to accept a step
    saddle: float = 1e-7  # an eigenvalue this share of the largest below 0 is not rounding error
    escape: float = 0.1  # the least step from a saddle, where the score gives no direction
    trial_steps: int = 8  # before a competing start may be dropped
    full_steps_left: float = 30.0  # its gain to come, in full steps: these converge quickly
    damped_steps_left: float = (
        3000.0  # the same if damped, divided by the steps so far: these crawl
    )


class Continuation(NamedTuple):
    first_width: float = 0.3  # times the scale: smooth enough for Newton's method from any start
    stages: int = 9  # each a tenth of the last; the end is as sharp as doubles resolve
    narrow_row: float = 0.05  # times the scale: a narrower interval acts as an exact value
    neighbours: int = 16  # points from which nearby local maxima are sought,
    neighbour_distance: float = 0.7  # in standard errors: the smoothing hides those this near
    neighbour_maxiter: int = 30  # each starts close to its end
    neighbour_rows: int = 1000  # with more, the local maxima differ too little to matter


class Edge(NamedTuple):
    first_width: float = 0.03  # wider smoothing can take the place of a shape
    stages: int = 6  # derivatives by differences resolve no narrower width
    score: float = 0.01  # per row; a run that stops with more has been stopped by the edge
    maxiter: int = 60  # a run that takes more is creeping along the edge


class Diagnosis(NamedTuple):
    variance: float = 1e3  # the covariance's trace times the rows; below it a maximum is clear
    coordinates: int = 100  # that this serves for: each of more adds its share
    weak: float = 1e-9  # information per row: what is left once Newton's steps gain nothing
    level: float = 1e-9  # a fall in log-likelihood per row that is only rounding error
    moving: float = 1e-3  # a Newton step this long along a weak direction will never vanish
    probe_errors: float = 3.0  # a true maximum falls clearly within so many standard errors,
    probe_move: float = 1e3  # or within this move of a predictor, past which all overflows
    gain: float = 1e-7  # that may be left at a maximum: below what any test or table shows
    ridge_iterations: int = 300  # still rising after so many, a run is on a ridge
    ridge_ratio: float = 1e-4  # if its least information is also this share of its greatest
    singular: float = 1e-12  # below this share, Newton's step along the ridge has few digits


class Search(NamedTuple):
    few_rows: int = 100  # up to here, local maxima are many and starts are cheap
    starts_on_few: int = 24  # random starts there
    starts_on_many: int = 6  # and elsewhere
    coreset_rows: int = 600  # enough to keep modes apart
    rows_per_coefficient: int = 20  # and to determine a wide design
    coreset_source: int = 10**5  # rows that are sorted to make it: more change nothing
    residual_maxiter: int = 6  # of the fit whose residuals are sorted: only their order matters
    maxiter: int = 40  # on a subsample, where a slow start is not worth following
    tolerance: float = 1e-2  # there: below its sampling error
    behind: float = 8.0  # a mode further below the best on a subsample does not win on all rows
    tie: float = 1e-9  # of two ends closer than this in height, one that converged is preferred
    same_value: float = 1e-3  # two ends this close in height are one mode,
    same_place: float = 0.02  # or, where heights may tie by symmetry, if also this near
    modes_if_cheap: int = 8  # that go on to all the rows, up to a few thousand
    modes_if_costly: int = 3  # and beyond


class Threshold(NamedTuple):
    points: int = 14  # of the scan: they lie about a factor of three apart in the gap
    near: float = 1e-3  # its second point, times the first spacings; a peak is seldom nearer
    far: float = 300.0  # its last, times the range: a Weibull shape is then past a thousand
    resolution: float = 4e-15  # its first, times the size of the data: a few rounding errors
    trial: int = 25  # steps of Newton's method on a replicate, which saves most of them the scan
    maxiter: int = 60  # of each search; bisection needs under 40
    tolerance: float = 1e-6  # of Newton's step in the log gap
    slope: float = 1e-4  # and of the slope: beside a corner the step is small, wherever the peak is
    corner: float = 1e-10  # a bracket this narrow holds a corner, where the slope jumps
    bounds: int = 20  # censored values below the first failure that are tried as corners
    hidden: float = 0.01  # a peak and a dip this close differ by under 1e-6
    jump: float = 1e-4  # a tail whose order is this near 1 has a finite density at its end


class Spike(NamedTuple):
    narrow: float = 0.15  # quartile range over the failures' extent; an ordinary part has over 0.5
    very_narrow: float = 0.02  # the same for some rows only, as a skewed covariate may bring some
    few: float = 4.0  # distinct times beyond those fitted exactly: chance aligns about so many
    collapsed: float = 0.5  # fewer than this beyond them, and no time is left to give a spread
    absent: float = 1e-3  # of one failure: a part that explains less has vanished
    rows: int = 5000  # failures that are examined; a spike shows as clearly in these as in all
    cells: int = 10**6  # points times rows that are examined at once, to bound the memory
    steps: int = 5  # of Newton's method between looks for a collapse, which takes about thirty
    rounds: int = 4  # of those looks: by then most other starts have reached their maximum
    scattered_rows: int = 5000  # with more, an interior maximum is too clear to need random starts


class Restart(NamedTuple):
    margin: float = 1e-7  # two runs to one maximum differ by less
    loose_variance: float = 0.25  # a standard error of half a local unit: a nearly level ridge
    vague_variance: float = 1e8  # no row tells one point from the next
    vanished: float = 1e-5  # a scale, times the data's extent: rounding then nears the margin
    effort: int = 8  # times the rows of the first search, to tell which part of it is highest


NEWTON, CONTINUATION, DIAGNOSIS, SPIKE = Newton(), Continuation(), Diagnosis(), Spike()
EDGE, SEARCH, RESTART, THRESHOLD = Edge(), Search(), Restart(), Threshold()
