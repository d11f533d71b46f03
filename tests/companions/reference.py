"""Slow, direct versions of the definitions, which share nothing with the package."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

MODES = ["constant", "periodic", "mirror", "reflect", "antimirror", "nearest", "linear"]
ALIGNMENTS = ["centers", "edges", "origin"]
NUMPY_MODES = {
    "constant": {"mode": "constant"},
    "periodic": {"mode": "wrap"},
    "mirror": {"mode": "reflect"},
    "reflect": {"mode": "symmetric"},
    "antimirror": {"mode": "reflect", "reflect_type": "odd"},
    "nearest": {"mode": "edge"},
}


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def value_at(line, index, mode):
    """The boundary rule, one reflection or one step at a time."""
    last = len(line) - 1
    if 0 <= index <= last:
        return line[index]
    if mode == "constant":
        return 0
    end, inwards = (0, 1) if index < 0 else (last, -1)
    if mode == "nearest" or last == 0:
        return line[end]
    if mode == "linear":
        return line[end] + abs(index - end) * (line[end] - line[end + inwards])
    if mode == "periodic":
        return value_at(line, index + inwards * len(line), mode)
    if mode == "reflect":
        return value_at(line, 2 * end - index - inwards, mode)
    mirrored = value_at(line, 2 * end - index, mode)
    return mirrored if mode == "mirror" else 2 * line[end] - mirrored


def start_and_step(n, m, align):
    if align == "centers":
        return 0, (n - 1) / (m - 1)
    return ((n / m - 1) / 2 if align == "edges" else 0), n / m


def basis(x, degree, low, high):
    """The B-splines centred on low...high, at x, one to a column."""
    knots = np.arange(low - degree, high + 2 * degree + 2) - (degree + 1) / 2
    return BSpline.design_matrix(x, knots, degree).tocsc()[:, degree : -degree or None]


def spline_resize(line, m, degrees, mode, align, margin=70):
    """Interpolate a long continuation; project it by integrating and solving."""
    degree, analysis, synthesis = degrees
    start, step = start_and_step(len(line), m, align)
    far = int((margin + 8) * step) + 70
    low, high = -far, len(line) + far
    index = np.arange(low, high + 1)
    samples = [value_at(line, i, mode) for i in index]
    coefficients = spsolve(basis(index, degree, low, high), np.array(samples))
    outputs = np.arange(m)
    if analysis < 0:
        return basis(start + step * outputs, degree, low, high) @ coefficients
    ends = -margin, m + margin
    fine = (np.arange(2 * low, 2 * high) / 2 - start) / step
    cuts = np.union1d(fine, np.arange(2 * ends[0], 2 * ends[1] + 1) / 2)
    cuts = cuts[(cuts >= ends[0]) & (cuts <= ends[1])]
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(cuts)[:, None] / 2
    y, dy = (cuts[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
    f = basis(start + step * y, degree, low, high) @ coefficients
    tests = basis(y, analysis, *ends).T.multiply(dy).tocsr()
    gram = tests @ basis(y, synthesis, *ends)
    return basis(outputs, synthesis, *ends) @ spsolve(gram, tests @ f)


def matrix_of(function, shape):
    """A linear function of arrays, written out by giving it impulses."""
    impulses = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([function(impulse).ravel() for impulse in impulses]).T
