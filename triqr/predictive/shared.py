"""What the laws of new rows need, beside the fits at the anchors."""

from collections.abc import Mapping
from typing import NamedTuple

from triqr._core.arrays import Floats
from triqr.model.pooling import Pooled
from triqr.model.prediction import TermSum
from triqr.predictive.copula import Parts
from triqr.predictive.laws import Family


class Shared(NamedTuple):
    """What the laws of all new rows have in common. It holds no fitted row."""

    family: Family | None = None
    components: Mapping[Pooled, Parts] = {}
    """The correlation of the noise, for the model and for each of its populations."""
    odds: TermSum | None = None
    """The log odds of passing the hurdle, if there is one."""
    radii: Floats | None = None
    """The `scores.radii` of the rows that calibrate the intervals, in increasing order."""
