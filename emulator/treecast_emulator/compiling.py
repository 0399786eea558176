"""Numba compilation with a disk cache that cannot go stale. Internal.

Numba dates a cached function by its own file alone, and misses edits to what it calls. Here the
cache entry is named after a hash of the function's module and of every Treecast module that it
imports, directly or not, so an edit anywhere below it makes a new entry.
"""

import hashlib
import re
import sys
import threading
import types
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_waiting = threading.local()
_inlined: set[Callable[..., Any]] = set()
_OUR_IMPORT = re.compile(rb"^(?:from|import) (treecast[\w.]*)(?: import (\([^)]*\)|.*))?", re.M)


def kernel(function: Function) -> Function:
    """Compile a function on its first call, cache it on disk, and run it without the GIL."""
    return cached_kernel(function, function.__qualname__, [function.__module__])


def cached_kernel(function: Function, name: str, modules: list[str], **options: Any) -> Function:
    """As `kernel`, under a cache name of the caller's choice that changes with `modules`."""
    source = cast(types.FunctionType, function)
    renamed = types.FunctionType(
        source.__code__, source.__globals__, name, source.__defaults__, source.__closure__
    )
    renamed.__doc__ = source.__doc__
    # What other people's code depends on is not known, so it is compiled afresh.
    if all(module.startswith("treecast") for module in modules):
        renamed.__qualname__ = f"{name}_{fingerprint(modules)}"
        with suppress(RuntimeError):  # No cache folder is writable.
            return cast(Function, numba.njit(cache=True, nogil=True, **options)(renamed))
    return cast(Function, numba.njit(nogil=True, **options)(renamed))


def on_compile(function: Any, notify: Callable[[], object]) -> None:
    """Have `notify` called if this thread's next call of the kernel misses the disk cache."""
    _waiting.notify = notify
    if "compile" not in vars(compiler := function._compiler):
        compile_ = compiler.compile

        def announce_and_compile(*arguments: Any) -> Any:
            vars(_waiting).pop("notify", lambda: None)()
            return compile_(*arguments)

        compiler.compile = announce_and_compile


def inline(function: Function) -> Function:
    """Let compiled code call this function, which stays plain Python for everyone else.

    It may not allocate arrays: reference counting is off, as it would dominate the hot loop.
    """
    if function not in _inlined:
        _inlined.add(function)
        register_jitable(_nrt=False, forceinline=True, no_cfunc_wrapper=True)(function)
    return function


def prefetch(array: Any, index: int) -> None:
    """Hint that an element is about to be used. It does nothing when interpreted."""


@overload(prefetch, jit_options={"_nrt": False, "forceinline": True})  # type: ignore[untyped-decorator]
def _compiled_prefetch(array: Any, index: Any) -> Any:
    def implementation(array: Any, index: Any) -> None:
        _prefetch_address(array.ctypes.data + np.uint64(index * array.itemsize))

    return implementation


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch_address(_: Any, address: Any = None) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        flag = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        for_writing, keep_close, is_data = flag(1), flag(3), flag(1)
        pointer = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        builder.call(hint, [pointer, for_writing, keep_close, is_data])

    return numba.void(address), generate


def fingerprint(modules: list[str]) -> str:
    """A hash of the source of these modules and of our modules that they import."""
    digests: dict[str, bytes] = {}
    pending = [__name__, *modules]
    while pending:
        name = pending.pop()
        if name not in digests and name in sys.modules:
            digests[name], imports = _read_module(name)
            pending.extend(imports)
    return hashlib.sha256(b"".join(sorted(digests.values()))).hexdigest()[:16]


@cache
def _read_module(name: str) -> tuple[bytes, list[str]]:
    source = Path(str(sys.modules[name].__file__)).read_bytes()
    imports = []
    for module, members in _OUR_IMPORT.findall(source):
        imports.append(module.decode())
        imports.extend((module + b"." + word).decode() for word in re.findall(rb"\w+", members))
    return hashlib.sha256(source).digest(), imports
