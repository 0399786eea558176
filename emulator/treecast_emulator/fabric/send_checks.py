"""Checks on the sends of other people's programs, which Treecast's own are spared."""

import ast
import inspect
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from treecast_emulator.compiling import inline
from treecast_emulator.fabric.messages import WORD_COUNT_BITS, WORD_COUNT_MASK, Messages
from treecast_emulator.fabric.node import OVERSIZED, send

_BEFORE_THE_WORDS = 3
"""The arguments `out`, `port` and `kind` of `send`."""


def with_declared_kinds(
    handler: Callable[..., None], out_at: int, messages: Messages
) -> Callable[..., None]:
    """The handler, with any undeclared kind that it sends turned into one that the loop refuses.

    The loop itself only checks that a kind is in range. `out_at` is the position of `out`.
    """
    allowed, out_of_range = (OVERSIZED, *messages.kinds), len(messages.kinds) << WORD_COUNT_BITS

    @inline
    def checked(*arguments: Any) -> None:
        handler(*arguments)
        out = arguments[out_at]
        for index in range(min(out.requests.sent, len(out.slots))):
            if out.slots[index].kind not in allowed:
                out.slots[index].kind = out_of_range

    return checked


def warn_of_missing_words(handlers: Iterable[Callable[..., Any]], messages: Messages) -> None:
    """Warn of each `send` that names a kind and gives it too few words.

    A missing word and a 0 look the same once compiled, so this reads the source of the handlers
    and of the functions that they call.
    """
    functions = list(dict.fromkeys(handlers))
    for function in functions:
        for call in _calls_in(function):
            called = _value_of(call.func, function)
            if called is send:
                _check_send(call, function, messages)
            elif inspect.isfunction(called) and called not in functions:
                functions += [] if called.__module__.startswith("treecast") else [called]


def _check_send(call: ast.Call, function: Any, messages: Messages) -> None:
    if len(call.args) < _BEFORE_THE_WORDS or any(isinstance(a, ast.Starred) for a in call.args):
        return
    kind = _value_of(call.args[_BEFORE_THE_WORDS - 1], function)
    given = len(call.args) + len(call.keywords) - _BEFORE_THE_WORDS
    if isinstance(kind, int) and kind in messages.kinds and given < kind & WORD_COUNT_MASK:
        name, *words = messages.templates[kind].replace("={}", "").split()
        warnings.warn_explicit(
            f"this send gives {given} of the {len(words)} words of the kind {name!r} "
            f"({', '.join(words)}). The rest are sent as 0, and counted",
            UserWarning,
            function.__code__.co_filename,
            function.__code__.co_firstlineno + call.lineno - 1,
        )


def _calls_in(function: Any) -> Iterator[ast.Call]:
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, TypeError, SyntaxError):  # It was typed at a prompt, or is a lambda.
        return
    yield from (node for node in ast.walk(tree) if isinstance(node, ast.Call))


def _value_of(expression: ast.expr, function: Any) -> Any:
    """What a global name such as `UPDATE` or `kinds.UPDATE` stands for; otherwise `None`."""
    if isinstance(expression, ast.Attribute):
        return getattr(_value_of(expression.value, function), expression.attr, None)
    if isinstance(expression, ast.Name) and expression.id in function.__code__.co_names:
        return function.__globals__.get(expression.id)
    return None
