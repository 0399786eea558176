"""What lets a result draw itself in a notebook. Internal."""

from collections.abc import Callable
from typing import Any, Self


class Drawable:
    """The base of a frozen result that the library call may give a painter.

    The painter is no field: it is left out of comparisons, copies and pickles.
    """

    __slots__ = ("_painter",)

    def _drawn_by(self, painter: Callable[[Self], str]) -> Self:
        object.__setattr__(self, "_painter", painter)
        return self

    def _repr_svg_(self) -> str | None:
        """Jupyter's hook. With `None` it shows the `repr`."""
        painter: Callable[[Any], str] | None = getattr(self, "_painter", None)
        return painter(self) if painter else None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__
