"""Dense Hermitian algebra, with sparse factors."""

import copy

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular

from estimators.arrays import Complexes, Floats, Sparse

COLUMNS_AT_ONCE = 96


def factor(matrix: Complexes) -> Complexes:
    """The lower Cholesky factor. Where rounding has cost the matrix its definiteness, the diagonal is raised."""
    for lift in (1e-12, 1e-9, 1e-6, 1e-3, 1e-1, 10):
        try:
            return cholesky(matrix, lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            matrix = matrix + np.diag(lift * abs(matrix.diagonal()) + np.finfo(float).tiny)
    return cholesky(matrix, lower=True, check_finite=False)


def whiten(lower: Complexes, columns: Complexes) -> Complexes:
    """lower^-1 @ columns. SciPy holds the interpreter's lock meanwhile, so short calls let other threads run."""
    parts = np.array_split(columns, 1 + columns.shape[1] // COLUMNS_AT_ONCE, axis=1)
    return np.hstack([solve_triangular(lower, part, lower=True, check_finite=False) for part in parts])


def inverse(matrix: Complexes) -> Complexes:
    lower, _ = lapack.zpotri(factor(matrix), lower=True, overwrite_c=True)
    return hermitian_from_lower(lower)


def hermitian_from_lower(lower: Complexes) -> Complexes:
    full: Complexes = lower + lower.conj().T
    np.fill_diagonal(full, lower.diagonal().real)
    return full


def sandwich(outer: Sparse, hermitian: Complexes) -> Complexes:
    """outer @ hermitian @ outer^H."""
    product: Complexes = outer @ np.ascontiguousarray((outer @ hermitian).conj().T)
    return product


def sandwich_diagonal(outer: Sparse, hermitian: Complexes) -> Floats:
    """The diagonal of `sandwich`."""
    return np.maximum(row_products(with_data(outer, outer.data.conj()), outer @ hermitian).real, 0)


def with_data(pattern: Sparse, data: Complexes | Floats) -> Sparse:
    """Other values in the same places. Far quicker than making a sparse array, which checks its indices."""
    matrix = copy.copy(pattern)
    matrix.data = data
    return matrix


def scale_rows(sparse: Sparse, factors: Complexes | Floats) -> Sparse:
    return with_data(sparse, sparse.data * np.repeat(factors, np.diff(sparse.indptr)))


def scale_columns(sparse: Sparse, factors: Complexes | Floats) -> Sparse:
    return with_data(sparse, sparse.data * factors[sparse.indices])


def adjoint_of(sparse: Sparse) -> Sparse:
    return with_data(sparse, sparse.data.conj()).T.tocsr()


def row_products(sparse: Sparse, dense: Complexes) -> Complexes:
    """The sum of the elementwise product along each row."""
    rows = np.repeat(np.arange(sparse.shape[0]), np.diff(sparse.indptr))
    terms = sparse.data * dense[rows, sparse.indices]
    return np.bincount(rows, terms.real, len(dense)) + 1j * np.bincount(rows, terms.imag, len(dense))


def residual_covariance(matrix: Sparse, adjoint: Sparse, variance: Floats) -> Complexes:
    """Of matrix @ z, for independent channels. The small excess keeps an equation with no channel invertible."""
    covariance: Complexes = (scale_columns(matrix, variance) @ adjoint).toarray()
    covariance.flat[:: len(covariance) + 1] += 1e-3 * variance.min()
    return covariance
