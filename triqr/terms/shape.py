"""Shape constraints."""

from typing import NamedTuple

_WORDS = {"increasing": (1, 0), "decreasing": (-1, 0), "convex": (0, 1), "concave": (0, -1)}


class Shape(NamedTuple):
    """The sign that the slope and the curvature must have; 0 leaves one free."""

    slope: int = 0
    curvature: int = 0

    @classmethod
    def parse(cls, text: "str | Shape | None") -> "Shape":
        """Read words joined by ``+``, such as ``'increasing+concave'``."""
        if text is None or isinstance(text, Shape):
            return text or cls()
        words = {word.strip() for word in str(text).split("+")}
        if not words <= set(_WORDS):
            raise ValueError(
                f"Unknown shape {text!r}. Use 'increasing', 'decreasing', 'convex' or 'concave', "
                "or a pair such as 'increasing+concave'."
            )
        shape = cls(*(sum(signs) for signs in zip(*(_WORDS[word] for word in words), strict=True)))
        if abs(shape.slope) + abs(shape.curvature) < len(words):
            raise ValueError(f"The shape {text!r} contradicts itself. Keep one of the opposites.")
        return shape
