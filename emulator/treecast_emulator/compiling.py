"""Numba compilation with a disk cache that cannot go stale. Internal.

Numba dates a cached function by its own file alone, and misses edits to what it calls. Here the
cache entry is named after a hash of the function's module and of every Treecast module that it
imports, directly or not, so an edit anywhere below it makes a new entry.
"""

import hashlib
import re
import sys
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_notify: ContextVar[Callable[[], object] | None] = ContextVar("notify", default=None)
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


def of_one_signature(function: Function) -> Function:
    """For a kernel whose arguments' types never vary: work them out on the first call only."""
    entry_point = None

    def call(*arguments: Any) -> Any:
        nonlocal entry_point
        if entry_point is None:
            entry_point = cast(Any, function).compile(tuple(map(numba.typeof, arguments)))
        return entry_point(*arguments)

    return function if numba.config.DISABLE_JIT else cast(Function, call)


@contextmanager
def on_compile(notify: Callable[[], object]) -> Iterator[None]:
    """Have `notify` called whenever this thread has to compile, the disk cache having missed."""
    token = _notify.set(notify)
    try:
        yield
    finally:
        _notify.reset(token)


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        if notify := _notify.get():
            notify()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def inline(function: Function) -> Function:
    """Let compiled code call this function, which stays plain Python for everyone else.

    It may not allocate arrays: reference counting is off, as it would dominate the hot loop.
    """
    if function not in _inlined:
        _inlined.add(function)
        register_jitable(_nrt=False, forceinline=True, no_cfunc_wrapper=True)(function)
    return function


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
