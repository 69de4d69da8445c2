"""`wls` and its standard errors for all buses in one compiled call. Importing this needs numba.

It computes what `Regression.least_squares` and `Regression.standard_errors` do, and they give the reasons. With about
six regressors to a bus, their time goes to numpy's and LAPACK's calls and not to arithmetic.
"""

from collections.abc import Callable
from functools import partial
from math import copysign, sqrt
from typing import TypeVar, cast

import numba
import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.rows.layout import OBSERVATIONS, Layout
from estimators.rows.regression import LEAST_SIGNAL_SHARE, OVERLAP, ROUNDING, TINY

EPSILON = float(np.finfo(float).eps)
MOST_QR_STEPS = 30  # for each eigenvalue; two or three are usual

Function = TypeVar("Function", bound=Callable[..., None])


def _compiled(function: Function) -> Function:
    """Sums may be reordered, but NaN and infinity keep their meaning."""
    compile_with = partial(numba.njit, nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "arcp"})
    try:
        return cast(Function, compile_with(cache=True)(function))
    except RuntimeError:  # there is no folder that the cache could be written to
        return cast(Function, compile_with()(function))


def fit(layout: Layout, products: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The coefficients and their standard errors, each (regressors, 2)."""
    results = np.empty((2, len(layout.regressor), OBSERVATIONS))
    room = np.empty((4, max(layout.width.max(), 6), layout.width.max()))  # numba is slow to compile allocations
    _fit(products, layout.square, layout.first_slot, layout.width, weight, layout.has_held, results, room)
    return results[0], results[1]


@_compiled
def _fit(
    products: Floats,
    square: Ints,
    first_slot: Ints,
    width: Ints,
    weight: Floats,
    has_held: Bools,
    results: Floats,
    room: Floats,
) -> None:
    gram, axes, plain, vectors, first = room[0], room[1], room[2], room[3], 0
    spread, beside, leak = vectors[0], vectors[1], vectors[2]
    coefficient, shrinkage, variance = vectors[3], vectors[4], vectors[5]
    for bus in range(len(width)):
        k, slot = width[bus], first_slot[bus]
        for i in range(k):
            for j in range(i, k):
                gram[i, j] = gram[j, i] = products[square[slot + i] + j - i]
        _tridiagonalise(gram, k, spread, beside, axes, leak)
        _diagonalise(k, spread, beside, axes)
        least = TINY
        for i in range(k):
            least = max(least, ROUNDING * spread[i] + TINY)
        for i in range(k):
            spread[i] = max(spread[i], least)

        for column in range(OBSERVATIONS + 1):
            for j in range(k):
                coefficient[j] = products[square[slot + j] + k + column - j]
            for i in range(k):
                pull = 0.0
                for j in range(k):
                    pull += axes[i, j] * coefficient[j]
                plain[column, i] = pull / spread[i]
        for j in range(k):
            leak[j] = 0
            for i in range(k if has_held[bus] else 0):
                leak[j] += axes[i, j] * plain[OBSERVATIONS, i]

        for column in range(OBSERVATIONS):
            total, explained, size = products[square[slot + k + column]], 0.0, 0.0
            for i in range(k):
                size += plain[column, i] ** 2
                explained += plain[column, i] ** 2 * spread[i]
                coefficient[i] = shrinkage[i] = variance[i] = 0
            residual = max(total - explained, ROUNDING * total)
            noise, scatter = residual / (size + TINY), OVERLAP * residual / max(weight[bus] - k, ROUNDING)
            for i in range(k):
                share, along = min(noise / spread[i], 1.0), plain[column, i]
                shrunk = along * share / max(1 - share, LEAST_SIGNAL_SHARE)
                unsure = scatter / spread[i] + size * share**4
                for j in range(k):
                    coefficient[j] += axes[i, j] * along
                    shrinkage[j] += axes[i, j] * shrunk
                    variance[j] += axes[i, j] ** 2 * unsure
            for j in range(k):
                results[0, first + j, column] = coefficient[j]
                results[1, first + j, column] = sqrt(variance[j] + shrinkage[j] ** 2 + size * leak[j] ** 2)
        first += k


@_compiled
def _tridiagonalise(a: Floats, k: int, diagonal: Floats, beside: Floats, axes: Floats, p: Floats) -> None:
    """Makes a[:k, :k] = axes' T axes by Householder reflections I - beta v v'. `a` and `p` are overwritten.

    Golub and Van Loan, Matrix Computations, algorithm 8.3.1. Each v is kept in the row that it clears.
    """
    for row in range(k):
        diagonal[row], start, length = a[row, row], row + 1, 0.0
        for j in range(start, k):
            length += a[row, j] ** 2
        if start >= k - 1 or length < TINY:
            beside[row], a[row, row] = (a[row, start] if start < k else 0.0), 0.0
            continue
        beside[row] = -copysign(sqrt(length), a[row, start])
        a[row, start] -= beside[row]
        a[row, row] = beta = -1 / (beside[row] * a[row, start])
        along = 0.0
        for i in range(start, k):
            total = 0.0
            for j in range(start, k):
                total += a[i, j] * a[row, j]
            p[i] = beta * total
            along += p[i] * a[row, i]
        for i in range(start, k):
            p[i] -= beta * along / 2 * a[row, i]
        for i in range(start, k):
            for j in range(start, k):
                a[i, j] -= a[row, i] * p[j] + p[i] * a[row, j]
    for i in range(k):
        for j in range(k):
            axes[i, j] = i == j
    for row in range(k - 3, -1, -1):
        for i in range(row + 1, k):
            total = 0.0
            for j in range(row + 1, k):
                total += axes[i, j] * a[row, j]
            for j in range(row + 1, k):
                axes[i, j] -= a[row, row] * total * a[row, j]


@_compiled
def _diagonalise(k: int, d: Floats, e: Floats, axes: Floats) -> None:
    """Turns the tridiagonal (d, e) into its eigenvalues d, and the rows of `axes` into the eigenvectors.

    Implicit QR steps with Wilkinson's shift: Golub and Van Loan, algorithms 8.3.2 and 8.3.3.
    """
    for last in range(k - 1, 0, -1):
        for _ in range(MOST_QR_STEPS):
            first = last
            while first > 0 and abs(e[first - 1]) > EPSILON * (abs(d[first - 1]) + abs(d[first])) + TINY:
                first -= 1
            if first == last:
                break
            half, coupling = (d[last - 1] - d[last]) / 2, e[last - 1] ** 2
            x, bulge = d[first] - d[last] + coupling / (half + copysign(sqrt(half**2 + coupling), half)), e[first]
            for i in range(first, last):
                length = sqrt(x * x + bulge * bulge)
                c, s = (x / length, bulge / length) if length else (1.0, 0.0)
                if i > first:
                    e[i - 1] = length
                gap = (d[i + 1] - d[i]) * s + 2 * c * e[i]
                d[i] += s * gap
                d[i + 1] -= s * gap
                e[i] = x = c * gap - e[i]
                if i + 1 < last:
                    bulge = s * e[i + 1]
                    e[i + 1] *= c
                for j in range(k):
                    upper, lower = axes[i, j], axes[i + 1, j]
                    axes[i, j], axes[i + 1, j] = c * upper + s * lower, c * lower - s * upper
