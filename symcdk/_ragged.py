"""Index arithmetic for lists of unequal lengths that lie in one flat array."""

import numpy as np


def spans(starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ranges start, ..., start + length - 1, one after another: the range of each number, and the number."""
    which = np.repeat(np.arange(len(starts)), lengths)
    return which, np.arange(len(which)) + (starts - np.cumsum(lengths) + lengths)[which]


def members(owner: np.ndarray, count: int, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The items of each wanted owner in turn: the position in `wanted` for each, and its own position."""
    lengths = np.bincount(owner, minlength=count)
    which, place = spans((np.cumsum(lengths) - lengths)[wanted], lengths[wanted])
    return which, np.argsort(owner, kind="stable")[place]
