"""The first-order relaxation of a problem over one box.

Each box is mapped to [-1, 1]ⁿ, so every node is equally well scaled. The lines of the moment matrix are 1, the
variables, and just enough monomials to make each term a product of two lines: a term of high degree costs a few
lines, not a higher order.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy.linalg import orth

from .. import _tolerances as tol
from .._errors import SizeError
from ..algebra import decimals, monomials
from ..algebra.frame import Frame
from ..algebra.monomials import MonomialTable, Shift
from ..algebra.stack import Stack
from ..model.intervals import Interval, ceilings
from ..model.system import System
from ..model.witness import Value
from ..sdp.program import Block, Program, Rows
from ..sdp.verified import UNDERFLOW, gamma

MOST_LINES = 600  # a larger part gets its sparse relaxation and local search, and is not branched on
_MOST_MULTIPLES = 2500  # products of a linear equality and a line; more take longer than they help
_BYTES_PER_FACTOR = 60  # of each monomial, while a table is sorted
_MOST_FACTORS = 2e7  # in one table: about a second of sorting
_ROUNDED = 1e-11  # where floats would lose more of a polynomial to cancellation, it is mapped exactly
_LARGEST_CONSTANT = 10**6  # of a scaled row


def _divisors(rows: np.ndarray, count: int) -> MonomialTable:
    """The table of these monomials, their divisors, and all the variables."""
    width = rows.shape[1]
    table = MonomialTable(np.vstack([rows, monomials.resized(np.arange(count + 1)[:, None], width)]), count)
    for _ in range(width - 2):
        lower = [np.sort(np.where(np.arange(width) == column, 0, table.rows), axis=1) for column in range(width)]
        table = MonomialTable(np.vstack([table.rows, *lower]), count)
    return table


def _lines(terms: MonomialTable, count: int) -> MonomialTable:
    """Monomials among which each term has two halves; with each line come its divisors."""
    width = (terms.width + 1) // 2
    halves: set[tuple[int, ...]] = set()
    for monomial in monomials.to_tuples(terms.rows[monomials.degrees(terms.rows) > 2]):
        halves.update((monomial[::2], monomial[1::2]))  # alternating, so that a square is a line's square
    return _divisors(monomials.to_rows(halves, width), count)


def on_grid(box: Interval, coarseness: int = 2) -> Interval:
    """Widened by a few roundings, so that each middle and half-width is a float. Points and open sides stay."""
    lower, upper = box
    step = coarseness * np.spacing(np.maximum(np.abs(lower), np.abs(upper)))
    with np.errstate(invalid="ignore"):
        low, high, wide = np.floor(lower / step) * step, np.ceil(upper / step) * step, (lower < upper) & (step > 0)
    return np.where(wide, low - step * (low > lower), lower), np.where(wide, high + step * (high < upper), upper)


@dataclass(frozen=True)
class Mapped:
    """The objective and the constraints in z, each scaled. The objective is `size`·(its row) + at least `constant`."""

    rows: Rows  # without their constants
    constants: np.ndarray
    errors: np.ndarray  # the most by which a row may be off in the box, beyond a rounding of each coefficient
    size: Fraction
    constant: Fraction


class Lifting:
    def __init__(self, system: System, memory_limit: float) -> None:
        """Raises `SizeError` before it builds what would not fit."""
        self.near, self.unit, self._is_exact, count = system.near, system.unit, system.part.exact, system.count
        self._polynomials = [self.near.exact_objective, *(row.polynomial for row in self.near.rows)]
        self._stack = Stack.joined([self.near.objective, self.near.inequalities, self.near.equalities])
        self.memory_limit, width = memory_limit, max(2, self._stack.rows.shape[1])
        most = min(_MOST_FACTORS, memory_limit / _BYTES_PER_FACTOR)
        if count >= MOST_LINES or not system.shiftable:
            raise SizeError("The part has too many variables, or too long products.")
        if width > 2 and width * width * sum(p.divisor_count(p.variables) for p in self._polynomials) > 10 * most:
            raise SizeError("The terms have too many divisors.")
        self._terms = _divisors(monomials.resized(self._stack.rows, width), count)
        self.lines = _lines(self._terms, count)
        if len(self.lines) > MOST_LINES or len(self.lines) ** 2 * 2 * self.lines.width > most:
            raise SizeError("The moment matrix has too many lines.")
        if len(self._polynomials) * len(self.lines) * _BYTES_PER_FACTOR > memory_limit:
            raise SizeError("There are too many constraints.")

    @cached_property
    def table(self) -> MonomialTable:
        return MonomialTable(self._pairs.reshape(-1, 2 * self.lines.width), len(self.unit))

    @cached_property
    def _pairs(self) -> np.ndarray:
        return monomials.products(self.lines.rows, self.lines.rows)

    @cached_property
    def index(self) -> np.ndarray:
        return self.table.find(self._pairs)

    @cached_property
    def line_of(self) -> np.ndarray:
        """For each unknown, the line that it is, or -1."""
        return self.lines.find(self.table.rows)

    @cached_property
    def parents(self) -> np.ndarray:
        """For each line, the line without its first factor."""
        rows = self.lines.rows.copy()
        rows[np.arange(len(rows)), np.argmax(rows > 0, axis=1)] = 0
        return self.lines.find(rows)

    @cached_property
    def _map(self) -> tuple[Shift, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """How each term spreads over the slots (polynomial, unknown) when the box is mapped."""
        source = self._terms.find(self._stack.rows)
        shift = Shift(self._terms, np.unique(source))
        starts = np.searchsorted(shift.source, np.arange(len(self._terms) + 1))
        lengths = np.diff(starts)[source]
        term = np.repeat(np.arange(len(source)), lengths)
        entry = np.arange(len(term)) + np.repeat(starts[source] - np.cumsum(lengths) + lengths, lengths)
        unknown = self.table.find(self._terms.rows)[shift.target[entry]]
        slots, slot = np.unique(self._stack.owner[term] * len(self.table) + unknown, return_inverse=True)
        return shift, entry, self._stack.coefficients[term], slot, *np.divmod(slots, len(self.table))

    @cached_property
    def _rounding(self) -> np.ndarray:
        """Of the sum that gives each slot."""
        return gamma(np.bincount(self._map[3]) + 3 * self._terms.width)

    def mapped(self, center: np.ndarray, radius: np.ndarray, is_open: bool) -> Mapped:
        """With x = center + radius·z. Floats serve where |z| <= 1 and they keep enough digits."""
        if is_open:
            return self._mapped_exactly(center, radius)
        shift, entry, coefficients, slot, owner, unknown = self._map
        count, pieces = self._stack.count, coefficients * shift.entries(center, radius)[entry]
        values = np.bincount(slot, pieces, len(owner))
        errors = np.bincount(owner, np.bincount(slot, np.abs(pieces), len(owner)) * self._rounding, count) + UNDERFLOW
        constants, kept = np.bincount(owner, values * (unknown == 0), count), (unknown > 0) & (values != 0)
        owner, unknown, values = owner[kept], unknown[kept], values[kept]
        swing, sizes = np.bincount(owner, np.abs(values), count), np.abs(constants) / _LARGEST_CONSTANT
        decided = np.abs(constants) > 2 * (swing + errors)  # its sign is the same all over the box
        decided[0], sizes[0] = False, 0.0
        if not np.all((errors <= _ROUNDED * swing) | decided) or not np.isfinite(errors).all():
            return self._mapped_exactly(center, radius)
        np.maximum.at(sizes, owner, np.abs(values))
        constant = self.near.constant + Fraction(constants[0]) - Fraction(errors[0])
        rows = Rows(owner, unknown, values / sizes[owner], count)
        return Mapped(rows, constants / sizes, errors / sizes, Fraction(sizes[0]), constant)

    def _mapped_exactly(self, center: np.ndarray, radius: np.ndarray) -> Mapped:
        frame = Frame(*(tuple(map(Fraction, side.tolist())) for side in (center, radius)))
        mapped = [frame.substitute(p) for p in self._polynomials]
        varying, constants = [p.without_constant() for p in mapped], [p.coefficient(()) for p in mapped]
        constant, constants[0] = constants[0], Fraction(0)
        for k, polynomial in enumerate(self._polynomials if not self._is_exact else ()):
            if not varying[k] and abs(constants[k]) <= polynomial.size * Fraction(tol.IRRATIONAL_BLUR):
                constants[k] = Fraction(0)
        sizes = [max(p.size * bool(p), abs(c) / _LARGEST_CONSTANT) or Fraction(1) for p, c in zip(varying, constants)]
        stack = Stack.of([p * (1 / size) for p, size in zip(varying, sizes)])
        rows = Rows(stack.owner, self.table.find(stack.rows), stack.coefficients, stack.count)
        scaled = np.array([float(c / size) for c, size in zip(constants, sizes)])
        return Mapped(rows, scaled, np.zeros(len(sizes)), sizes[0], constant)


def _with_constants(rows: Rows, constants: np.ndarray) -> Rows:
    row, column = np.append(rows.row, np.arange(rows.count)), np.pad(rows.column, (0, rows.count))
    return Rows(row, column, np.append(rows.value, constants), rows.count)


@dataclass(frozen=True, eq=False)
class Local:
    """The relaxation over one box, without cuts. The objective is at least `size`·(cost·y) + `constant`."""

    lifting: Lifting
    center: np.ndarray
    radius: np.ndarray
    live: np.ndarray  # the lines that hold no fixed variable
    boxed: np.ndarray  # the mask of the live lines that lie in [-1, 1]
    program: Program
    size: Fraction
    constant: Fraction
    floor: float  # a bound on cost·y by intervals
    factors: np.ndarray  # by constraint, then by side of a variable: nonnegative linear forms in the lines, or 0
    weights: tuple[Rows, Rows]  # the user's inequalities and equalities, which come first among the program's

    def outer(self, value: float) -> Value:
        return self.constant + self.size * Fraction(value) if math.isfinite(value) else value

    def inner(self, value: Value) -> float:
        """The scaled value, rounded up."""
        return value if isinstance(value, float) else decimals.float_above((value - self.constant) / self.size)

    def point(self, y: np.ndarray) -> np.ndarray:
        return self.center + self.radius * np.nan_to_num(y[self.lifting.index[0, 1 : len(self.center) + 1]])


def relax_box(lifting: Lifting, box: Interval, two_valued: np.ndarray, anchor: np.ndarray) -> Local | None:
    """None if the box is empty. `two_valued` marks the variables that lie at an end of the box. Open sides are seen
    from `anchor`."""
    (lower, upper), index, count = on_grid(box), lifting.index, len(box[0])
    two_valued = two_valued & (lower == box[0]) & (upper == box[1])
    closed, nearest = np.isfinite(upper - lower), np.clip(anchor, lower, upper)
    radius = np.where(closed, (upper - lower) / 2, np.maximum(lifting.unit, np.abs(nearest - anchor)))
    center = np.where(closed, lower + radius, nearest)
    variable_reach = np.where(closed, np.sign(radius), np.inf)
    reach, line_reach = (monomials.magnitudes(table.rows, variable_reach) for table in (lifting.table, lifting.lines))
    live, boxed = np.flatnonzero(line_reach > 0), line_reach == 1
    mapped = lifting.mapped(center, radius, not closed.all())
    rows, constants, errors = mapped.rows, mapped.constants, mapped.errors

    if closed.all():
        rise = fall = np.bincount(rows.row, np.abs(rows.value), rows.count) * (1 + gamma(len(rows.value)))
    else:
        ends = [np.where(closed, sign, (end - center) / radius * (1 + gamma(0))) for sign, end in zip((-1, 1), box)]
        rise, fall = (
            ceilings(Stack(lifting.table.rows[rows.column], sign * rows.value, rows.row, rows.count), *ends)
            for sign in (1, -1)
        )
    own = rows.row == 0
    cost = np.bincount(rows.column[own], rows.value[own], len(reach)).astype(float)
    inequalities, equalities, factors = Rows.empty(), Rows.empty(), np.zeros((0, len(index)))
    multiples, kernel, doubt = [], None, 0.0
    if rows.count > 1:
        number, blur = np.arange(rows.count), errors + gamma(0) * (np.abs(constants) + errors)
        is_equality = number > lifting.near.inequalities.count
        if np.any(((constants + blur < -rise) & (number > 0)) | ((constants - blur > fall) & is_equality)):
            return None
        varies = np.bincount(rows.row, minlength=rows.count) > 0
        held, above = is_equality & varies, (number > 0) & ~is_equality & varies & (constants + errors < fall)
        whole = _with_constants(rows, constants + errors * ~is_equality)
        inequalities, equalities, doubt = whole.select(above), whole.select(held), errors[held].max(initial=0.0)
        line = lifting.line_of[whole.column]
        linear = (np.bincount(whole.row, line < 0, rows.count) == 0) & (number > 0)
        forms = np.zeros((rows.count, len(index)))
        forms[whole.row[line >= 0], line[line >= 0]] = whole.value[line >= 0]
        found = forms[held & linear][:, live]
        if 0 < found.size <= _MOST_MULTIPLES:  # a linear equality times each line
            kernel = orth(found.T, 1e-7)
            products = index[np.ix_(live, live)]
            multiples = [Rows.uniform(products[1:], form) for form in found]
        factors = forms * (above & linear)[:, None]

    sides = np.zeros((2, count, len(index)))
    for side, sign, end in zip(sides, (1.0, -1.0), box):
        which = np.flatnonzero(np.isfinite(end) & (radius > 0))
        distance = np.where(closed[which], 1.0, sign * (center - end)[which] / radius[which] * (1 + gamma(0)))
        side[which, 0], side[which, which + 1] = np.minimum(distance, 1.0), sign / np.maximum(distance, 1.0)
    open_sides = sides[:, ~closed].reshape(-1, len(index))
    open_sides = open_sides[open_sides.any(axis=1)]

    # A line's square is at most its parent's, where the factor between them lies in [-1, 1].
    lines = live[1:]
    first = lifting.lines.rows[lines, np.argmax(lifting.lines.rows[lines] > 0, axis=1)] - 1
    parents = lifting.parents[lines]
    squares = np.column_stack([index[parents, parents], index[lines, lines]])
    step, tight = np.array([1.0, -1.0]), two_valued[first]
    program = Program(
        cost,
        [Block.plain(index[np.ix_(live, live)], kernel)],
        Rows.joined(
            [
                inequalities,
                Rows.uniform(squares[closed[first] & ~tight], step),
                Rows.uniform(np.broadcast_to(index[0], open_sides.shape), open_sides),
            ]
        ),
        Rows.joined([equalities, Rows.uniform(squares[tight], step), *multiples]),
        reach,
        equality_doubt=doubt,
    )
    factors = np.vstack([factors, *sides])
    objective = mapped.size, mapped.constant, -float(fall[0])
    return Local(lifting, center, radius, live, boxed, program, *objective, factors, (inequalities, equalities))
