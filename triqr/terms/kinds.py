"""Find a kind of term by its name, and pass any term to a file or to another stage."""

import inspect
from functools import cache

from triqr.terms.term import KINDS, Sample, State, Term


def mesh_stage(term: Term) -> str | None:
    """The stage of a term's `adaptive_mesh`, if it has one."""
    return mesh.stage if (mesh := term.adaptive_mesh) else None


def at_stage(term: Term, stage: str, among: tuple[str, ...]) -> Term:
    """The term with its `adaptive_mesh` at `stage`, if it is now at one of the stages `among`."""
    return mesh.at_stage(stage) if (mesh := term.adaptive_mesh) and mesh.stage in among else term


def settled(term: Term) -> Term:
    """The term with its mesh fixed, so that it is refined no further and has the plain prior."""
    return at_stage(term, "given", ("adaptive", "refined"))


def saved(term: Term) -> State:
    """A term's state with its kind."""
    return {"type": term.kind, **term.state()}


def restored(state: State, sample: Sample) -> Term:
    """The inverse of `saved`."""
    return KINDS[state["type"]].restore(state, sample)


def kinds_of(function: str | None) -> list[type[Term]]:
    """The kinds that a formula calls by this name."""
    return [kind for kind in KINDS.values() if kind.function == function]


@cache
def options_of(kind: type[Term]) -> tuple[str, ...]:
    """The keywords that a kind takes in a formula, beside ``lam`` and ``by``."""
    return tuple(inspect.signature(kind.place).parameters)[1:]
