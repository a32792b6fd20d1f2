"""What the engine may be told."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EngineSettings:
    """How thorough the engine is."""

    is_sketch: bool = False
    """Whether the result only serves to compare choices, so that it may be rough."""
    seeks_overlooked: bool = False
    """Whether to look for dependence that the user did not name."""


SKETCH = EngineSettings(is_sketch=True)
