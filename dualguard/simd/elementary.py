"""`math` for packs: each function reduces its argument to a short range, and sums a polynomial."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload, register_jitable
from numpy.polynomial import Chebyshev, Polynomial

from dualguard.simd.pack import FLOATS, INTEGERS, PACK, WIDTH, primitive, where

LN_2 = math.log(2)
_BIAS, _MANTISSA_BITS = INTEGERS([1023] * WIDTH), INTEGERS([52] * WIDTH)  # Of an IEEE double.


def _series(function: Callable[..., Any], low: float, high: float, degree: int) -> tuple:
    """Coefficients, highest first, of the interpolant at Chebyshev's nodes."""
    fitted = Chebyshev.interpolate(function, degree, (low, high)).convert(kind=Polynomial)
    return tuple(fitted.coef[::-1].tolist())


_SIN = _series(lambda square: np.sinc(square**0.5 / math.pi), 0, math.pi**2 / 4, 6)
_ATAN = _series(lambda square: np.arctan(square**0.5) / square**0.5, 0, 1, 13)
_ATANH = _series(lambda square: np.arctanh(square**0.5) / square**0.5, 0, 1 / 9, 6)
_EXPM1 = _series(lambda x: np.expm1(x) / x, -LN_2 / 2, LN_2 / 2, 9)


@register_jitable(forceinline=True)
def _sum(series: tuple, x: float) -> float:
    total = series[0] * x + series[1]
    for coefficient in series[2:]:
        total = total * x + coefficient
    return total


def _two_to_the(whole: float) -> float:
    return 2.0**whole


def _emit_two_to_the(builder: Any, whole: Any) -> Any:
    biased = builder.add(builder.fptosi(whole, INTEGERS), _BIAS)
    return builder.bitcast(builder.shl(biased, _MANTISSA_BITS), FLOATS)


def _exponent(x: float) -> float:
    return math.frexp(x)[1] - 1


def _emit_exponent(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, INTEGERS), _MANTISSA_BITS)
    return builder.sitofp(builder.sub(biased, _BIAS), FLOATS)


primitive(_two_to_the, 1, PACK, _emit_two_to_the)
primitive(_exponent, 1, PACK, _emit_exponent)


def _for_packs(*functions: Any) -> Callable[[Callable[..., float]], None]:
    def register(plain: Callable[..., float]) -> None:
        options = {"forceinline": True, "error_model": "numpy"}
        for function in functions:
            chosen = overload(function, jit_options=options, strict=False)
            chosen(lambda *kinds: plain if PACK in kinds else None)

    return register


@_for_packs(math.sin)
def _sin(x: float) -> float:
    halves = round(x * (1 / math.pi))
    rest, odd = x - halves * math.pi, halves - 2 * math.floor(halves * 0.5)
    return (1 - 2 * odd) * rest * _sum(_SIN, rest * rest)


@_for_packs(math.cos)
def _cos(x: float) -> float:
    return math.sin(x + math.pi / 2)


@_for_packs(math.tan)
def _tan(x: float) -> float:
    return math.sin(x) / math.cos(x)


@_for_packs(math.atan2)
def _atan2(y: float, x: float) -> float:
    ratio = min(abs(y), abs(x)) / max(max(abs(y), abs(x)), 1e-300)
    angle = ratio * _sum(_ATAN, ratio * ratio)
    angle = where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    return math.copysign(where(x < 0, math.pi - angle, angle), y)


@_for_packs(math.atan)
def _atan(x: float) -> float:
    return math.atan2(x, 1.0)


@register_jitable(forceinline=True)
def _split_exp(x: float) -> tuple[float, float]:
    """exp(x) is the first, times one more than the second."""
    x = min(max(x, -700.0), 700.0)
    whole = round(x * (1 / LN_2))
    rest = x - whole * LN_2
    return _two_to_the(whole), rest * _sum(_EXPM1, rest)


@_for_packs(math.exp)
def _exp(x: float) -> float:
    scale, more = _split_exp(x)
    return scale * more + scale


@_for_packs(math.expm1)
def _expm1(x: float) -> float:
    scale, more = _split_exp(x)
    return scale * more + (scale - 1)


@_for_packs(math.tanh)
def _tanh(x: float) -> float:
    grown = math.expm1(2 * x)
    return grown / (grown + 2)


@_for_packs(operator.pow)
def _power(base: float, power: float) -> float:
    """For a positive base alone. Write a square as a product."""
    whole = _exponent(base)
    scale = _two_to_the(whole)
    ratio = (base - scale) / (base + scale)
    return math.exp(power * (whole * LN_2 + 2 * ratio * _sum(_ATANH, ratio * ratio)))


@_for_packs(operator.mod)
def _modulo(x: float, period: float) -> float:
    return x - period * math.floor(x / period)
