"""The solver's options, validated once."""

from dataclasses import dataclass
from numbers import Integral, Real

METHODS = ("auto", "interior", "preprocess", "simplex", "admm")
BACKENDS = ("auto", "cvxopt", "scikit-sparse")


@dataclass(frozen=True)
class Settings:
    """How to solve. `triqr.solve` documents each field."""

    method: str = "auto"
    tol: float = 1e-7
    max_iter: int | None = None
    correctors: int | None = None
    backend: str = "auto"

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("backend", self.backend, BACKENDS)
        if not (isinstance(self.tol, Real) and 0 < self.tol < 1):
            raise ValueError(f"tol is a relative gap between 0 and 1; got {self.tol!r}.")
        for name, least in (("max_iter", 1), ("correctors", 0)):
            value = getattr(self, name)
            if value is not None:
                check_count(name, value, least)


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    """Raise unless the option `name` has one of its allowed values."""
    if not (isinstance(value, str | int | None) and value in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_level(level: object) -> None:
    """Raise unless `level` is a confidence level."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level must lie strictly between 0 and 1, such as 0.95; got {level!r}.")


def check_count(name: str, value: object, least: int) -> None:
    """Raise unless the option `name` is a whole number of at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
