from fractions import Fraction

import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import x

from symcdk.algebra import decimals, roots

factors = st.lists(
    st.lists(st.integers(-40, 40), min_size=2, max_size=4).filter(lambda c: c[-1]), min_size=1, max_size=4
)


@settings(max_examples=60)
@given(factors, st.sampled_from([1, 10**9, sp.Rational(1, 10**6)]))
def test_isolation_against_sympy(found, scale):
    product = sp.prod(sum(c * (x / scale) ** k for k, c in enumerate(factor)) for factor in [*found, found[0]])
    polynomial = sp.Poly(product, x).clear_denoms()[1]
    dense = [int(c) for c in reversed(polynomial.all_coeffs())]
    isolated = roots.isolate(roots.square_free(dense))
    assert len(isolated) == polynomial.count_roots()
    for root in isolated:
        root.halve()
        assert polynomial.count_roots(sp.Rational(root.low), sp.Rational(root.high)) == 1
    last = Fraction(roots.past_the_last(list(map(Fraction, dense))))
    assert polynomial.count_roots(sp.Rational(last) + sp.Rational(1, 10**30)) == 0


@given(st.fractions(-50, 50, max_denominator=10**6), st.fractions(Fraction(1, 1000), 2, max_denominator=1000))
def test_the_simplest_rational_against_enumeration(value, radius):
    found = decimals.simplest(value, radius)
    least = next(q for q in range(1, 1000) if abs(Fraction(round(value * q), q) - value) <= radius)
    assert abs(found - value) <= radius and found.denominator == least


def test_rounding_beyond_the_floats():
    huge = Fraction(10**400)
    assert decimals.float_below(huge) < huge < decimals.float_above(huge) == float("inf")
    assert decimals.float_below(1 / huge) == 0 < decimals.float_above(1 / huge)
