"""Array operations for the engines, each plain Python and also a few machine instructions."""

import operator
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numba.np import arrayobj
from numba.np.arrayobj import make_array, populate_array

from treecast_emulator.interpreting import LAST_PORT_USED, OUT_OF_RANGE, Indexing

_LAST_PORT_SYMBOL = "treecast_last_port_used"
binding.add_symbol(_LAST_PORT_SYMBOL, LAST_PORT_USED.ctypes.data)


def window(array: Any, first: int, count: int) -> Any:
    """A slice that is known to be in range. Numba's own would clamp both ends at every step."""
    return array.part(first, count, Indexing.FROM_START)


def two_ended_window(array: Any, first: int, count: int) -> Any:
    """A `window` in which a negative index counts from the end."""
    return array.part(first, count, Indexing.EITHER_END)


def checked_window(array: Any, first: int, count: int) -> Any:
    """A `two_ended_window` that raises on an index outside it, even when compiled."""
    return array.part(first, count, Indexing.CHECKED)


def checked_ports(array: Any, first: int, count: int) -> Any:
    """A `checked_window` that notes the index -1 in `LAST_PORT_USED`."""
    return array.part(first, count, Indexing.CHECKED_PORTS)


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
    """An array whose indexes follow a rule of ours, in place of Numba's."""

    def __init__(self, plain: Any, indexing: Indexing) -> None:
        self.indexing = indexing
        name = f"{indexing.name} window of {plain.dtype} {plain.ndim} {plain.layout}"
        super().__init__(plain.dtype, plain.ndim, plain.layout, name=name)

    @property
    def key(self) -> tuple[Any, ...]:
        return *super().key, self.indexing

    def copy(self, *arguments: Any, **changes: Any) -> Any:
        return _Window(super().copy(*arguments, **changes), self.indexing)


register_model(_Window)(models.ArrayModel)
type_callable(whole)(lambda _: lambda array: _Window(array, Indexing.FROM_START))
type_callable(scratch_row)(lambda _: lambda array: array.dtype)
type_callable(lowest_bit)(lambda _: lambda bits: numba.int64)
type_callable(prefetch)(lambda _: lambda array, index: numba.void)


def _compile_window(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    _, start = _locate(context, builder, signature, arguments)
    count = context.cast(builder, arguments[2], signature.args[2], numba.intp)
    part = make_array(signature.return_type)(context, builder)
    size = context.get_constant(numba.intp, arrayobj.get_itemsize(context, signature.args[0]))
    populate_array(part, start, [count], [size], size, meminfo=None)
    return part._getvalue()


def _define_window(function: Any, indexing: Indexing) -> None:
    type_callable(function)(lambda _: lambda array, first, count: _Window(array, indexing))
    whole_number = numba.types.Integer
    lower_builtin(function, numba.types.Array, whole_number, whole_number)(_compile_window)


_define_window(window, Indexing.FROM_START)
_define_window(two_ended_window, Indexing.EITHER_END)
_define_window(checked_window, Indexing.CHECKED)
_define_window(checked_ports, Indexing.CHECKED_PORTS)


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
    """The same call with its index unsigned, after what the window's `Indexing` asks for."""
    part, index_type, *value_type = signature.args
    index = context.cast(builder, arguments[1], index_type, numba.intp)
    count = make_array(part)(context, builder, arguments[0]).nitems
    if part.indexing is Indexing.CHECKED_PORTS:
        with builder.if_then(builder.icmp_signed("==", index, index.type(-1)), likely=False):
            flag = builder.module.globals.get(_LAST_PORT_SYMBOL) or ir.GlobalVariable(
                builder.module, cgutils.int8_t, _LAST_PORT_SYMBOL
            )
            builder.store(cgutils.int8_t(1), flag)
    if part.indexing is not Indexing.FROM_START:
        index = builder.select(cgutils.is_neg_int(builder, index), builder.add(index, count), index)
    if part.indexing in (Indexing.CHECKED, Indexing.CHECKED_PORTS):
        with builder.if_then(builder.icmp_unsigned(">=", index, count), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, (OUT_OF_RANGE,))
    unsigned = signature.return_type(part, numba.uintp, *value_type)
    return unsigned, (arguments[0], index, *arguments[2:])


def _locate(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """The first argument as an array, and a pointer to the element that the second one names."""
    array = make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], numba.intp)
    return array, builder.gep(array.data, [index])
