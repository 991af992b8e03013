"""The numba type of WIDTH floats side by side, with its arithmetic and its comparisons."""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

# Two AVX-512 registers, so that one works while the other waits for a result. With the compiler
# turned off, a pack is one plain number.
WIDTH = 1 if config.DISABLE_JIT else 16

FLOATS, INTEGERS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)


class Pack(types.Type):
    """A variable cannot be a plain number and later a pack, so start it as `0 * pack`."""


class Mask(types.Type):
    """What comparing packs gives."""


PACK, MASK = Pack("Pack"), Mask("Mask")
_NUMBER = Pack, types.Float, types.Integer


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Pack) -> None:
        super().__init__(manager, kind, FLOATS)

    # An array is aligned for its floats, and not for a whole vector.
    def get_data_type(self) -> ir.Type:
        return ir.ArrayType(ir.DoubleType(), WIDTH)

    def load_from_data_pointer(self, builder: Any, pointer: Any, align: Any = None) -> Any:
        return builder.load(builder.bitcast(pointer, FLOATS.as_pointer()), align=8)

    def from_data(self, builder: Any, value: Any) -> Any:
        return self.load_from_data_pointer(builder, cgutils.alloca_once_value(builder, value))

    def as_data(self, builder: Any, value: Any) -> Any:
        slot = cgutils.alloca_once_value(builder, value)
        return builder.load(builder.bitcast(slot, self.get_data_type().as_pointer()))


@register_model(Mask)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Mask) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(1), WIDTH))


@lower_cast(types.Float, Pack)
@lower_cast(types.Integer, Pack)
def _spread(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    value = context.cast(builder, value, source, types.float64)
    one = builder.insert_element(FLOATS(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))


def primitive(function: Any, count: int, result: types.Type, emit: Callable[..., Any]) -> None:
    """`emit(builder, *vectors)` is `function` of one or two numbers, of which any is a pack."""

    def infer(*kinds: types.Type) -> types.Type | None:
        return result if PACK in kinds and all(isinstance(k, _NUMBER) for k in kinds) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(context.cast(builder, *pair, PACK) for pair in pairs))

    if count == 1:
        type_callable(function)(lambda context: lambda a: infer(a))
        lower_builtin(function, Pack)(lower)
        return
    type_callable(function)(lambda context: lambda a, b: infer(a, b))
    for kinds in {(Pack, kind) for kind in _NUMBER} | {(kind, Pack) for kind in _NUMBER}:
        lower_builtin(function, *kinds)(lower)


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, flags=["contract"])


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(FLOATS, [FLOATS] * len(values))
        called = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(called, values)

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, b, a), b, a)


for _name, _llvm_name in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        primitive(getattr(operator, _prefix + _name), 2, PACK, _instruction(_llvm_name))
for _name, _sign in {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}.items():
    primitive(getattr(operator, _name), 2, MASK, _comparison(_sign))
primitive(operator.neg, 1, PACK, _instruction("fneg"))
primitive(min, 2, PACK, _extreme("<"))
primitive(max, 2, PACK, _extreme(">"))
primitive(abs, 1, PACK, _llvm("fabs"))
primitive(round, 1, PACK, _llvm("rint"))
primitive(math.floor, 1, PACK, _llvm("floor"))
primitive(math.sqrt, 1, PACK, _llvm("sqrt"))
primitive(math.copysign, 2, PACK, _llvm("copysign"))


@type_callable(operator.and_)
def _type_both(context: Any) -> Any:
    return lambda a, b: MASK if a == b == MASK else None


@lower_builtin(operator.and_, Mask, Mask)
def _both(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.and_(*values)


def where(condition: Any, chosen: float, otherwise: float) -> float:
    return chosen if condition else otherwise


@type_callable(where)
def _type_where(context: Any) -> Any:
    return lambda test, a, b: PACK if {MASK, PACK} & {test, a, b} else types.float64


@lower_builtin(where, types.Any, types.Any, types.Any)
def _where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pairs = zip(values[1:], signature.args[1:], strict=True)
    choices = (context.cast(builder, *pair, signature.return_type) for pair in pairs)
    return builder.select(values[0], *choices)
