"""Choose a trend's terms by AIC."""

import math

import numpy as np

from aftercast.compute.arrays import Array, Floats2
from aftercast.compute.kernels import helper, kernel


@helper
def _sweep(moments: Array, pivot: int) -> None:
    """Take a term into the regression, or out of it again (Goodnight, 1979)."""
    size, inverse = len(moments), 1.0 / moments[pivot, pivot]
    for row in range(size):
        share = moments[row, pivot] * inverse
        for column in range(size if row != pivot else 0):
            moments[row, column] -= share * moments[pivot, column] if column != pivot else 0.0
        moments[row, pivot] = -share
    for column in range(size):
        moments[pivot, column] *= inverse
    moments[pivot, pivot] = inverse


@kernel
def select_terms(products: Floats2, breaks: int, count: int) -> Array:
    """Slopes by backward elimination on AIC, from the centred sums of products.

    The terms are the candidate breaks, the background (which stays), altitude and the others;
    the last row is the response.
    """
    moments, last = products.copy(), len(products) - 1
    inside, altitude = np.zeros(last, np.int64), breaks + 1
    for term in range(breaks, last):
        if moments[term, term] > 1e-9 * products[term, term] > 0.0:
            _sweep(moments, term)
            inside[term] = 1
    best, gain = -1, 0.0
    for term in range(breaks if inside[altitude] else 0):
        own = moments[term, last] ** 2 / moments[term, term]
        if moments[term, term] > 1e-9 * products[term, term] and own > gain:
            best, gain = term, own
    if best >= 0:
        _sweep(moments, best)
        inside[best] = 1
    while True:
        residual = max(moments[last, last], 1e-12 * products[last, last], 1e-300)
        worst = -1
        change = 0.0
        for term in range(last):
            holds_up_the_break = term == altitude and best >= 0 and inside[best]
            if inside[term] and term != breaks and not holds_up_the_break:
                cost = 4.0 if term < breaks else 2.0  # a break has a height as well as a slope
                explained = moments[term, last] ** 2 / moments[term, term]
                own = count * math.log1p(explained / residual) - cost
                worst, change = (term, own) if own < change else (worst, change)
        if worst < 0:
            break
        _sweep(moments, worst)
        inside[worst] = 0
    slopes = np.zeros(last)
    for term in range(last):
        slopes[term] = moments[term, last] if inside[term] else 0.0
    return slopes
