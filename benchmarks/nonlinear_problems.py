"""The 14 test problems of Koenker and Park (1992), appendix A, from the starts in their table.

Objectives are sums of absolute residuals: twice the check loss at the median.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Published = tuple[float, int] | str
"""An objective and its iterations, or why there is none."""

FAILED, NOT_RUN = "failed", "not run"


class NonlinearProblem(NamedTuple):
    """Minimize ``sum(abs(y - function(params)))`` from `start`."""

    name: str
    function: Callable[[Floats], Floats]
    y: Floats
    start: tuple[float, ...]
    best: float
    published: tuple[Published, Published, Published]
    """The paper's interior point method, Osborne and Watson's, and Busovaca's."""


def motorettes() -> tuple[Floats, Floats, Floats]:
    """The design, log10 hours to failure and right limits of Schmee and Hahn's life tests."""
    failures = {
        (150, 8064): [],
        (170, 5448): [1764, 2772, 3444, 3542, 3780, 4860, 5196],
        (190, 1680): [408, 408, 1344, 1344, 1440],
        (220, 528): [408, 408, 504, 504, 504],
    }
    hours = [times + [end] * (10 - len(times)) for (_, end), times in failures.items()]
    celsius, ends = np.repeat(list(failures), 10, axis=0).T
    design = np.column_stack([np.ones(40), 1000 / (celsius + 273.2)])
    return design, np.log10(hours).ravel(), np.log10(ends)


def _numbers(text: str) -> Floats:
    return np.array(text.split(), dtype=float)


_MOTOR_DESIGN, _MOTOR_Y, _MOTOR_LIMIT = motorettes()
_BARD_Y = _numbers(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.10 4.39")
_OSBORNE_1_Y = _numbers("""
    .844 .908 .932 .936 .925 .908 .881 .850 .818 .784 .751 .718 .685 .658 .628 .603 .580
    .558 .538 .522 .506 .490 .478 .467 .457 .448 .438 .431 .424 .420 .414 .411 .406
""")
_OSBORNE_2_Y = _numbers("""
    1.366 1.191 1.112 1.013 .991 .885 .831 .847 .786 .725 .746 .679 .608 .655 .616 .606 .602
    .626 .651 .724 .649 .649 .694 .644 .624 .661 .612 .558 .533 .495 .500 .423 .395 .375
    .372 .391 .396 .405 .428 .429 .523 .562 .607 .653 .672 .708 .633 .668 .645 .632 .591
    .559 .597 .625 .739 .710 .729 .720 .636 .581 .428 .292 .162 .098 .054
""")


def _wormersley(b: Floats) -> Floats:
    return np.minimum(_MOTOR_LIMIT, _MOTOR_DESIGN @ b)


def _bard(b: Floats) -> Floats:
    u = np.arange(1, 16)
    return b[0] + u / ((16 - u) * b[1] + np.minimum(u, 16 - u) * b[2])


def _beale(b: Floats) -> Floats:
    return b[0] * (1 - b[1] ** np.arange(1, 4))


def _biggs(b: Floats) -> Floats:
    t = np.arange(1, 14) / 10
    return b[2] * np.exp(-t * b[0]) - b[3] * np.exp(-t * b[1]) + b[5] * np.exp(-t * b[4])


def _brown_dennis(b: Floats) -> Floats:
    t = np.arange(1, 21) / 5
    return (b[0] + t * b[1] - np.exp(t)) ** 2 + (b[2] + b[3] * np.sin(t) - np.cos(t)) ** 2


def _el_attar_1(b: Floats) -> Floats:
    u, v = b
    return np.array([u**2 + v - 10, u + v**2 - 7, u**2 - v**3 - 1])


def _el_attar_2(b: Floats) -> Floats:
    u, v, w = b
    return np.array(
        [
            u**2 + v**2 + w**2 - 1,
            u**2 + v**2 + (w - 2) ** 2,
            u + v + w - 1,
            u + v - w + 1,
            2 * u**3 + 6 * v**2 + 2 * (5 * w - u + 1) ** 2,
            u**2 - 9 * w,
        ]
    )


def _madsen(b: Floats) -> Floats:
    u, v = b
    return np.array([u**2 + v**2 + u * v, np.sin(u), np.cos(v)])


def _osborne_1(b: Floats) -> Floats:
    t = 10 * np.arange(33)
    return b[0] + b[1] * np.exp(-t * b[3]) + b[2] * np.exp(-t * b[4])


def _osborne_2(b: Floats) -> Floats:
    t = np.arange(65) / 10
    return b[0] * np.exp(-t * b[4]) + np.exp(-((t[:, None] - b[8:]) ** 2) * b[5:8]) @ b[1:4]


def _powell(b: Floats) -> Floats:
    s, t, u, v = b
    return np.array([s + 10 * t, 5**0.5 * (u - v), (t - 2 * u) ** 2, 10**0.5 * (s - v) ** 2])


def _rosenbrock(b: Floats) -> Floats:
    return np.array([10 * (b[1] - b[0] ** 2), 1 - b[0]])


def _watson(b: Floats) -> Floats:
    t, polynomial = np.arange(1, 30) / 29, np.polynomial.Polynomial(b)
    return np.append(polynomial.deriv()(t) - polynomial(t) ** 2 - 1, [b[0], b[1] - b[0] ** 2 - 1])


def _wood(b: Floats) -> Floats:
    s, t, u, v = b
    valleys = [10 * (t - s**2), 1 - s, 90**0.5 * (v - u**2), 1 - u]
    return np.array([*valleys, 10**0.5 * (t + v - 2), (t - v) / 10**0.5])


_BIGGS_Y = _biggs(np.array([1.0, 10, 1, 5, 4, 3]))

# fmt: off
PROBLEMS = (
    NonlinearProblem(
        "Wormersley", _wormersley, _MOTOR_Y, (0, 0), 3.032544,
        ((3.032544, 3), (5.234825, 3), NOT_RUN)),
    NonlinearProblem(
        "Bard", _bard, _BARD_Y, (1, 1, 1), 0.1243383,
        ((0.1243555, 6), (0.1243383, 5), (0.1243406, 13))),
    NonlinearProblem(
        "Beale", _beale, np.array([1.5, 2.25, 2.625]), (1, 0.1), 0.0,
        ((2.928905e-8, 6), (1.547611e-7, 6), (3.695488e-6, 8))),
    NonlinearProblem(
        "Biggs 4a", _biggs, _BIGGS_Y, (1, 1, 1, 1, 1, 1), 0.0, (FAILED, FAILED, FAILED)),
    NonlinearProblem(
        "Biggs 4b", _biggs, _BIGGS_Y, (1, 8, 2, 2, 2, 2), 0.0,
        ((0.0, 11), (0.7289559, 45), NOT_RUN)),
    NonlinearProblem(
        "Brown and Dennis", _brown_dennis, np.zeros(20), (25, 5, -5, -1), 903.2343,
        ((903.3648, 29), (903.2406, 113), (903.2343, 2))),
    NonlinearProblem(
        "El-Attar 5.1", _el_attar_1, np.zeros(3), (1, 2), 0.470424,
        ((0.47042, 10), (0.4704267, 6), (0.4704247, 8))),
    NonlinearProblem(
        "El-Attar 5.2", _el_attar_2, np.zeros(6), (1, 1, 1), 7.894227,
        ((7.902733, 13), (7.904731, 22), (7.894227, 5))),
    NonlinearProblem(
        "Madsen", _madsen, np.zeros(3), (3, 1), 1.0,
        ((1.0, 16), (1.00001, 11), (1.000002, 13))),
    NonlinearProblem(
        "Osborne 1", _osborne_1, _OSBORNE_1_Y, (0.5, 1.5, -1, 0.01, 0.02), 0.0293912,
        ((0.0293912, 14), (0.0293914, 10), (0.8203727, 55))),
    NonlinearProblem(
        "Osborne 2", _osborne_2, _OSBORNE_2_Y, (1.3, .65, .65, .7, .6, 3, 5, 7, 2, 4.5, 5.5),
        1.155248, (FAILED, FAILED, FAILED)),
    NonlinearProblem(
        "Powell", _powell, np.zeros(4), (3, -1, 0, 1), 0.0,
        ((1.272e-8, 15), FAILED, (2.9039e-9, 3))),
    NonlinearProblem(
        "Rosenbrock", _rosenbrock, np.zeros(2), (-1.2, 1), 0.0,
        ((0.0, 15), FAILED, (5.06642e-7, 51))),
    NonlinearProblem(
        "Watson", _watson, np.zeros(31), (1, 1, 1, 1), 0.601856,
        ((0.6487749, 25), (1.278432, 5), (0.6018584, 24))),
    NonlinearProblem(
        "Wood", _wood, np.zeros(6), (0, 0, 0, 0), 0.0,
        ((0.0, 7), (3e-6, 10), (0.0, 25))),
)
# fmt: on
