"""The solver's options, validated once."""

from dataclasses import dataclass
from numbers import Real

from triqr._core.checks import check_choice, check_count
from triqr._core.choices import Backend, Method


@dataclass(frozen=True)
class Settings:
    """How to solve. `triqr.solve` documents each field."""

    method: Method = "auto"
    tol: float = 1e-7
    max_iter: int | None = None
    correctors: int | None = None
    backend: Backend = "auto"

    def __post_init__(self) -> None:
        check_choice("method", self.method, Method)
        check_choice("backend", self.backend, Backend)
        if not (isinstance(self.tol, Real) and 0 < self.tol < 1):
            raise ValueError(f"tol is a relative gap between 0 and 1; got {self.tol!r}.")
        for name, least in (("max_iter", 1), ("correctors", 0)):
            value = getattr(self, name)
            if value is not None:
                check_count(name, value, least)
