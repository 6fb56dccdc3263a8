"""The natural logarithm of a vector, to 1e-13 relative, with no division."""

from decimal import Context, Decimal
from typing import Any

import numpy as np

from mcqueue.jit import inline
from mcqueue.kernels.vectors import fma, look_up, reinterpret

_ONE, _EXPONENT, _TWO_TO_52 = 0x3FF0000000000000, 0x7FF0000000000000, 0x4330000000000000
_DIGITS = Context(prec=40)  # the constants must not depend on the platform's logarithm
_LOG_STEP = float(_DIGITS.ln(Decimal(2))) / 16

_INVERSES = 1 / (1 + np.arange(16) / 16)
_BIASED_INVERSES = (_INVERSES.view(np.uint64) + np.uint64(_ONE)).view(np.float64)
_OFFSETS = np.array([float(_DIGITS.ln(Decimal(x))) + j * _LOG_STEP for j, x in enumerate(_INVERSES)])

# The series of -log(1 + r) / r, its terms in r**7 and r**8 folded into the lower ones with Chebyshev's
# polynomials for |r| <= h.
_H2 = 2.0**-10
_C1, _C2 = 1 / 2 + 7 * _H2**3 / 512, -1 / 3 - _H2**3 / 36
_C3, _C4 = 1 / 4 - 7 * _H2**2 / 64, -1 / 5 + 5 * _H2**2 / 36
_C5, _C6 = 1 / 6 + 7 * _H2 / 32, -1 / 7 - 2 * _H2 / 9


@inline
def reduce(x: Any) -> Any:
    """Write a positive x as c * (1 + r), with c its nearest five-bit float; return -log(c) and r."""
    rounded = reinterpret(x) + (1 << 47)
    sixteenths = rounded >> 48
    inverse = reinterpret(reinterpret(look_up(_BIASED_INVERSES, sixteenths)) - (rounded & _EXPONENT))
    steps = reinterpret(sixteenths | _TWO_TO_52) - (2.0**52 + 16 * 1023)
    return fma(steps, -_LOG_STEP, look_up(_OFFSETS, sixteenths)), fma(x, inverse, -1.0)


@inline
def finish(coarse: Any, r: Any) -> Any:
    series = fma(fma(fma(fma(fma(fma(r, _C6, _C5), r, _C4), r, _C3), r, _C2), r, _C1), r, -1.0)
    return fma(series, r, coarse)


@inline
def minus_log(x: Any) -> Any:
    return finish(*reduce(x))
