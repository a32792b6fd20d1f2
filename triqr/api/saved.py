"""Open saved models."""

import os
from typing import Any

from triqr.api.anchors import Anchors
from triqr.api.fitted_distribution import Distribution
from triqr.api.recipe import Recipe
from triqr.results.fit import Fit
from triqr.results.linearized import FittedCensored
from triqr.results.nonlinear import CensoredFit
from triqr.results.several import Fits
from triqr.results.state import FittedModel, share_outlook
from triqr.storage.decoding import read_record


def load(path: str | os.PathLike[str]) -> Any:
    """Open a file that a fit's ``save`` wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or path
        A file of `Fit.save`, `Fits.save` or `Distribution.save`.

    Returns
    -------
    Fit, Fits or Distribution

    Raises
    ------
    ValueError
        If the file is damaged, is no model file, or comes from a newer release.

    Examples
    --------
    >>> import pathlib, tempfile, triqr
    >>> fit = triqr.rq("y ~ x", {"x": [0, 1, 2, 3, 4], "y": [1, 3, 5, 7, 100]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(path := pathlib.Path(folder, "line.triqr"))
    ...     triqr.load(path).predict({"x": [2.5]}).round(4)
    array([6.])
    """
    record = read_record(path)
    data, censoring = record.data, record.censoring
    states = [
        FittedCensored(data, saved.selection, censoring, saved.means)
        if censoring
        else FittedModel(data, saved.selection, record.fitter, saved.populations, saved.means)
        for saved in record.fits
    ]
    share_outlook(states, record.processes)
    if record.recipe and record.shared:
        return Distribution(
            Anchors(states, record.shared, record.memory), Recipe.loaded(record.recipe, data)
        )
    fits = [CensoredFit(state) if censoring else Fit(state) for state in states]
    return Fits(fits, record.noncrossing, record.shared) if record.several else fits[0]
