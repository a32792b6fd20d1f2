"""Results that are computed once. Threads may race to compute one, but never wait or clash."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property:
        """Like that of functools, which in Python 3.11 holds one lock for all instances."""

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self._compute, self.__doc__ = compute, compute.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self._compute.__name__, self._compute(instance))


class _Kept(dict[Any, tuple[Any, Any]]):
    """The results kept with an owner. They are left behind when it is pickled or copied."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Kept, ()


def kept(function: Function) -> Function:
    """Keep the last result of ``function(owner, *key)`` with `owner`, for as long as it lives."""

    @wraps(function)
    def recall(owner: Any, *key: Any) -> Any:
        results = vars(owner).setdefault("_kept", _Kept())
        known = results.get(function)
        if known is None or known[0] != key:
            del known
            results.pop(function, None)  # Never hold two large results at once.
            known = results[function] = key, function(owner, *key)
        return known[1]

    return cast(Function, recall)


class Deferred(Generic[Value]):
    """A costly value that several owners share. It is computed when the first of them asks."""

    def __init__(self, compute: Callable[[], Value], is_at_hand: bool = False) -> None:
        self._compute, self._is_at_hand = compute, is_at_hand

    @cached_property
    def value(self) -> Value:
        """The value, computed on first use."""
        return self._compute()

    def compute(self) -> Value:
        """Compute it now, unless that has been done."""
        return self.value

    @property
    def is_known(self) -> bool:
        """Whether the value has been computed, or was stored and need only be unpacked."""
        return self._is_at_hand or "value" in vars(self)


def forget(owner: Any) -> None:
    """Free what was kept with `owner`."""
    vars(owner).pop("_kept", None)


__all__ = ["Deferred", "cached_property", "forget", "kept"]
