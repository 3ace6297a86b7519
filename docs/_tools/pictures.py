"""Figures as small PNG files, which are rewritten only when they have changed."""

import io

import matplotlib
import numpy as np
from PIL import Image, PngImagePlugin

_DPI = 110  # a figure of the usual size is then about as wide as a code host's page
_COLOURS = 96  # a palette this large keeps thin lines smooth, at a third of the size
_VISIBLE = 48  # of 255: a smaller change in a pixel is one of the palette or of smoothing
_CHANGED_SHARE = 1e-4  # of the pixels, which is about one character of a label
_DRAWN_BY = f"Matplotlib {matplotlib.__version__}"


def render(figure):
    """The figure as an image with a palette."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=_DPI, facecolor="white")
    return Image.open(file).convert("RGB").quantize(_COLOURS, Image.Quantize.FASTOCTREE)


def describe(figure):
    """Alternative text to begin with, from the labels of the first axes."""
    ax = figure.axes[0]
    text = " by ".join(filter(None, [ax.get_ylabel(), ax.get_xlabel()])) or ax.get_title()
    return " ".join(text.replace("[", "(").replace("]", ")").split())


def save(image, path):
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Software", _DRAWN_BY)
    path.parent.mkdir(exist_ok=True)
    image.save(path, optimize=True, pnginfo=notes)


def is_comparable(path):
    """Whether this Matplotlib drew the file. Another version moves every label by a pixel."""
    with Image.open(path) as old:
        return old.info.get("Software") == _DRAWN_BY


def looks_the_same(image, path):
    with Image.open(path) as old:
        if old.size != image.size:
            return False
        before, after = (np.asarray(each.convert("RGB"), int) for each in (old, image))
    return (np.abs(after - before).max(-1) > _VISIBLE).mean() < _CHANGED_SHARE
