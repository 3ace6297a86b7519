"""Working through a long axis a chunk at a time, to bound the memory or to stay in the cache."""

from collections.abc import Iterator


def slices(count: int, size: int, each: int = 1) -> Iterator[slice]:
    """Successive slices that cover ``count`` items, with at most ``size`` values in a slice.

    One item stands for ``each`` values. A slice holds at least one item, however large.

    >>> [(part.start, part.stop) for part in slices(5, 20, each=10)]
    [(0, 2), (2, 4), (4, 5)]
    """
    step = max(1, size // max(each, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
