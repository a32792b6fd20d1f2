"""Open saved models."""

import os

from triqr.results.additive_fit import Fit
from triqr.results.linearized import FittedCensored
from triqr.results.nonlinear import CensoredFit
from triqr.results.several import Fits
from triqr.results.state import FittedModel
from triqr.storage.decoding import read_record


def load(path: str | os.PathLike[str]) -> Fit | Fits[Fit]:
    """Open a file that `Fit.save` or `Fits.save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or path
        A file written by `Fit.save` or `Fits.save`, of this release or an earlier one.

    Returns
    -------
    Fit or Fits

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
    ...     triqr.load(path).predict({"x": [10]}).round(4)
    array([21.])
    """
    data, fitter, saved, several, noncrossing, censoring = read_record(path)
    fits = [
        CensoredFit(FittedCensored(data, one.selection, censoring))
        if censoring
        else Fit(FittedModel(data, one.selection, fitter, one.populations))
        for one in saved
    ]
    return Fits(fits, noncrossing) if several else fits[0]
