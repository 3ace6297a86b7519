import smcensored as smc


def fit(family, formula, data, **keywords):
    data = smc.datasets.load(data) if isinstance(data, str) else data
    return family.from_formula(formula, data, **keywords).fit()


def legend(ax):
    return [label.get_text() for label in ax.get_legend().get_texts()]


def band_at(shade, value, axis=0):
    """The ends of a band where the coordinate ``axis`` has this value."""
    points = shade.get_paths()[0].vertices
    across = points[points[:, axis] == value, 1 - axis]
    return across.min(), across.max()
