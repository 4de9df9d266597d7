"""The inner products through which a unit's data enter every move, computed in vectorised loops.

Write the curve as theta1 h, and eta = log xi. A unit's products are a (4, 6) array, in which `products[a, b]` is the
inner product of the vectors a and b over the unit's times. The constants below name the vectors. For example,
`products[H, Y]` is h'y.
"""

import math

from zoo.models.richards.gibbs.population import Gaussian, Shape
from zoo.numerics.elementary import exp_negative, log1p_unit
from zoo.numerics.jit import Array, inlined, kernel, vectorised

# The rows, and the first four columns: h, and its derivatives by theta2, theta3 and eta.
H = 0
DH_DRATE = 1
DH_DTIME = 2
DH_DETA = 3
N_ROWS = 4

# The last two columns: the data less any baseline, and a vector of ones.
Y = 4
ONE = 5
N_COLUMNS = 6


@kernel
def evaluate_curve(t: Array, shape: Shape, vectors: Array) -> None:
    """Write h and its three derivatives at the times t into the rows of `vectors`."""
    rate, time, eta = shape
    inverse_xi = math.exp(-eta)
    h = vectors[H]
    dh_drate = vectors[DH_DRATE]
    dh_dtime = vectors[DH_DTIME]
    dh_deta = vectors[DH_DETA]

    # Two short loops vectorise better than one long loop. The first borrows two rows for its results.
    minus_log_h = dh_deta
    logistic_over_xi = dh_dtime
    for k in range(len(t)):
        exponent = eta - rate * (t[k] - time)
        exp_minus_abs = exp_negative(-abs(exponent))
        minus_log_h[k] = inverse_xi * (log1p_unit(exp_minus_abs) + (exponent if exponent > 0 else 0.0))
        logistic_over_xi[k] = inverse_xi * (1.0 if exponent > 0 else exp_minus_abs) / (1.0 + exp_minus_abs)

    for k in range(len(t)):
        value = exp_negative(-minus_log_h[k])
        minus_dh_dexponent = value * logistic_over_xi[k]
        h[k] = value
        dh_drate[k] = minus_dh_dexponent * (t[k] - time)
        dh_dtime[k] = -minus_dh_dexponent * rate
        dh_deta[k] = value * minus_log_h[k] - minus_dh_dexponent


@vectorised
def fill_products(vectors: Array, y: Array, products: Array) -> None:
    """Write the products of the rows of `vectors` with each other, with y and with ones into `products`."""
    h = vectors[H]
    dh_drate = vectors[DH_DRATE]
    dh_dtime = vectors[DH_DTIME]
    dh_deta = vectors[DH_DETA]

    for row in range(N_ROWS):
        vector = vectors[row]
        with_h = with_rate = with_time = with_eta = with_y = with_one = 0.0
        for k in range(len(y)):
            with_h += vector[k] * h[k]
            with_rate += vector[k] * dh_drate[k]
            with_time += vector[k] * dh_dtime[k]
            with_eta += vector[k] * dh_deta[k]
            with_y += vector[k] * y[k]
            with_one += vector[k]

        products[row, H] = with_h
        products[row, DH_DRATE] = with_rate
        products[row, DH_DTIME] = with_time
        products[row, DH_DETA] = with_eta
        products[row, Y] = with_y
        products[row, ONE] = with_one


@inlined
def log_likelihood(theta1: float, products: Array, sigma2: float) -> float:
    """Return -|y - theta1 h|^2 / (2 sigma2), without its term in y alone."""
    return theta1 * (products[H, Y] - 0.5 * theta1 * products[H, H]) / sigma2


@inlined
def theta1_conditional(products: Array, sigma2: float, prior: Gaussian) -> Gaussian:
    """Return the normal conditional of theta1, which is step 1 of the paper."""
    variance = 1.0 / (products[H, H] / sigma2 + 1.0 / prior.variance)
    return Gaussian(variance * (products[H, Y] / sigma2 + prior.mean / prior.variance), variance)
