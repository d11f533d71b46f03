"""Adaptive smoothing by brute force, from its description in the manual."""

import numpy as np

from .. import oracle


def sample_kernels(offsets, values, error, modes, covariance, **options):
    """Each sample's inverse covariance, in the units of the axes, and its peak.

    ``offsets`` is (N, N, K), to every sample from each; ``covariance`` is that of the
    fixed Gaussian.
    """
    dims, fixed = len(modes), np.linalg.inv(covariance)
    adapted = np.flatnonzero([mode is not None for mode in modes])
    shaped = np.flatnonzero([mode == "shaped" for mode in modes])
    options |= {"support": "counts", "distance": lambda d: np.exp(-half_form(d, fixed))}
    order = np.broadcast_to(options.get("order", 2), dims).copy()
    pilot = curved = oracle.fit_offsets(offsets, values, error, **options)
    if len(shaped) > 1 and order[shaped].min() < 2:
        order = np.minimum(order, 2)
        order[shaped] = 2
        options |= {"order": order, "lower_order": True}
        curved = oracle.fit_offsets(offsets, values, error, **options)

    kernels, peaks = [], []
    for i in range(len(values)):
        known = np.ravel(pilot.reduced_chi2[i])
        known = known[np.isfinite(known)]
        chi2 = known.mean() if known.size else 1
        peak = np.clip(chi2**0.5, 0.25 ** len(adapted), 16 ** len(adapted))
        kernel = fixed.copy()
        if len(shaped) > 1:
            block = np.ix_(shaped, shaped)
            polynomials = curved.coefficients[i] / curved.error[i][..., None]
            products = sum(
                mean_products(polynomial, order, shaped, covariance[block])
                for polynomial in np.atleast_2d(np.nan_to_num(polynomials))
            )
            kernel[block] = stretched(fixed[block], products, chi2)
        kernel[np.ix_(adapted, adapted)] *= peak ** (1 / len(adapted))
        kernels.append(kernel)
        peaks.append(peak)
    return np.array(kernels), np.array(peaks)


def mean_products(coefficients, order, axes, covariance):
    """The mean of (gradient)(gradient)ᵀ under the Gaussian, for the quadratic part."""
    terms = dict(zip(oracle.terms_of(list(order)), coefficients, strict=True))
    units = np.eye(len(order), dtype=int)[axes]
    slope = np.array([terms[tuple(a)] for a in units])
    bend = np.array([[terms[tuple(a + b)] * (1 + a @ b) for a in units] for b in units])
    return np.outer(slope, slope) + bend @ covariance @ bend


def stretched(fixed, products, chi2):
    if not products.any():
        return fixed
    size = len(fixed)
    strengths = np.linalg.eigvals(np.linalg.solve(fixed, products)).real
    coherence = (size * np.sum((strengths / strengths.sum()) ** 2) - 1) / (size - 1)
    excess = (np.clip(chi2, 1, 16) - 1) * coherence**2
    kernel = fixed + excess * products / strengths.sum()
    return kernel * (np.linalg.det(fixed) / np.linalg.det(kernel)) ** (1 / size)


def half_form(offsets, matrices):
    return 0.5 * np.einsum("...j,...jk,...k", offsets, matrices, offsets)


def fit(between, to_samples, to_points, values, error, modes, covariance, **options):
    """Every output. ``to_samples`` is (M, N, K), and ``to_points`` (N, M, K)."""
    kernels, peaks = sample_kernels(
        between, values, error, modes, covariance, **options
    )
    own = half_form(to_points.swapaxes(0, 1), kernels)
    skirt = 12 + half_form(to_samples, np.linalg.inv(covariance))
    weights = peaks * np.exp(-np.minimum(own, skirt))
    by_point = {d.tobytes(): w for d, w in zip(to_samples, weights, strict=True)}
    return oracle.fit_offsets(
        to_samples, values, error, distance=lambda d: by_point[d.tobytes()], **options
    )
