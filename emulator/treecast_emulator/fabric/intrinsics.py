"""Array operations for the engines, each plain Python and also a few machine instructions."""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numba.np import arrayobj
from numba.np.arrayobj import make_array, populate_array

from treecast_emulator.interpreting import OUT_OF_RANGE


def window(array: Any, first: int, count: int) -> Any:
    """A slice that is known to be in range. Numba's own would clamp both ends at every step."""
    return array.strict_part(first, count)


def checked_window(array: Any, first: int, count: int) -> Any:
    """A `window` that raises on an index outside it, or a negative one, even when compiled."""
    return array.strict_part(first, count)


def whole(array: Any) -> Any:
    """A `window` on all of an array, whose indexes need no test for a sign."""
    return array


def scratch_row(array: Any) -> Any:
    """A record of the array's type, for the caller alone. Compiled, it can live in registers."""
    return array[0]


def lowest_bit(bits: int) -> int:
    """The position of the lowest bit that is set."""
    return (int(bits) & -int(bits)).bit_length() - 1


def prefetch(array: Any, index: int) -> None:
    """Hint that an element is about to be used. It does nothing when interpreted."""


class _Window(numba.types.Array):  # type: ignore[misc]
    """No index counts from the end. Numba would test each for that, and so let `NO_PORT` pass."""

    def __init__(self, plain: Any, checked: bool) -> None:
        self.checked = checked
        name = f"{'checked ' * checked}window of {plain.dtype} {plain.ndim} {plain.layout}"
        super().__init__(plain.dtype, plain.ndim, plain.layout, name=name)

    @property
    def key(self) -> tuple[Any, ...]:
        return *super().key, self.checked

    def copy(self, *arguments: Any, **changes: Any) -> Any:
        return _Window(super().copy(*arguments, **changes), self.checked)


register_model(_Window)(models.ArrayModel)
type_callable(window)(lambda _: lambda array, first, count: _Window(array, False))
type_callable(checked_window)(lambda _: lambda array, first, count: _Window(array, True))
type_callable(whole)(lambda _: lambda array: _Window(array, False))
type_callable(scratch_row)(lambda _: lambda array: array.dtype)
type_callable(lowest_bit)(lambda _: lambda bits: numba.int64)
type_callable(prefetch)(lambda _: lambda array, index: numba.void)


@lower_builtin(checked_window, numba.types.Array, numba.types.Integer, numba.types.Integer)  # type: ignore[untyped-decorator]
@lower_builtin(window, numba.types.Array, numba.types.Integer, numba.types.Integer)  # type: ignore[untyped-decorator]
def _compile_window(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    _, start = _locate(context, builder, signature, arguments)
    count = context.cast(builder, arguments[2], signature.args[2], numba.intp)
    part = make_array(signature.return_type)(context, builder)
    size = context.get_constant(numba.intp, arrayobj.get_itemsize(context, signature.args[0]))
    populate_array(part, start, [count], [size], size, meminfo=None)
    return part._getvalue()


@lower_builtin(whole, numba.types.Array)  # type: ignore[untyped-decorator]
def _compile_whole(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return arguments[0]


@lower_builtin(scratch_row, numba.types.Array)  # type: ignore[untyped-decorator]
def _compile_scratch_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return cgutils.alloca_once(builder, context.get_data_type(signature.return_type))


@lower_builtin(lowest_bit, numba.types.Integer)  # type: ignore[untyped-decorator]
def _compile_lowest_bit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.cttz(arguments[0], cgutils.true_bit)


@lower_builtin(prefetch, numba.types.Array, numba.types.Integer)  # type: ignore[untyped-decorator]
def _compile_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    _, element = _locate(context, builder, signature, arguments)
    flag = ir.IntType(32)
    shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
    hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
    for_writing, keep_close, is_data = flag(1), flag(3), flag(1)
    address = builder.bitcast(element, cgutils.voidptr_t)
    builder.call(hint, [address, for_writing, keep_close, is_data])
    return context.get_dummy_value()


@lower_builtin(operator.getitem, _Window, numba.types.Integer)  # type: ignore[untyped-decorator]
def _compile_read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return arrayobj.getitem_arraynd_intp(
        context, builder, *_from_the_start(context, builder, signature, arguments)
    )


@lower_builtin(operator.setitem, _Window, numba.types.Integer, numba.types.Any)  # type: ignore[untyped-decorator]
def _compile_write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return arrayobj.setitem_array(
        context, builder, *_from_the_start(context, builder, signature, arguments)
    )


def _from_the_start(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """The same call with its index unsigned, and checked if the window is."""
    part, index_type, *value_type = signature.args
    index = context.cast(builder, arguments[1], index_type, numba.intp)
    if part.checked:
        count = make_array(part)(context, builder, arguments[0]).nitems
        with builder.if_then(builder.icmp_unsigned(">=", index, count), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, (OUT_OF_RANGE,))
    unsigned = signature.return_type(part, numba.uintp, *value_type)
    return unsigned, (arguments[0], index, *arguments[2:])


def _locate(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """The first argument as an array, and a pointer to the element that the second one names."""
    array = make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], numba.intp)
    return array, builder.gep(array.data, [index])
