"""The hook by which public objects render in a notebook.

`views` registers the renderers, so that no lower layer imports it.
"""

from collections.abc import Iterable
from functools import singledispatch


@singledispatch
def notebook_latex(thing: object) -> str | None:
    """Abridged LaTeX for a notebook cell, with its math delimiters."""
    return None


class Displayed:
    def _repr_latex_(self) -> str | None:
        return notebook_latex(self)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rough_size(memory: float) -> str:
    return f"{memory / 1e9:.2g} GB" if memory >= 0.95e9 else f"{max(float(f'{memory / 1e6:.1g}'), 1):.0f} MB"


def rough_time(seconds: float) -> str:
    value, unit = (
        (seconds, "s") if seconds < 100 else (seconds / 60, "min") if seconds < 6000 else (seconds / 3600, "h")
    )
    return f"{max(float(f'{value:.1g}'), 0.01):g} {unit}"


def listed(items: Iterable[object], most: int = 4) -> str:
    """`x1, x2, x3, ..., x30`."""
    found = list(items)
    return ", ".join(map(str, found if len(found) <= most else [*found[: most - 1], "...", found[-1]]))
