"""The laws of new rows, from fits at several taus. `Fits` and `Distribution` both use it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from triqr._core.advice import option
from triqr._core.arrays import Flags, Floats
from triqr._core.caching import cached_property, kept
from triqr._core.checks import check_count
from triqr._core.choices import Outside
from triqr._core.warning import warn
from triqr.model.correlation import Component
from triqr.model.estimate import Estimate
from triqr.model.grouping import Grouping, Link
from triqr.model.pooling import Pooled
from triqr.model.prediction import Evaluation, Reading, departures
from triqr.predictive.away import moved, with_unseen
from triqr.predictive.copula import Parts, correlated, fitted_parts
from triqr.predictive.families import fit_family
from triqr.predictive.laws import AnchoredLaws, Family, HurdleLaws, Laws, middle_scores
from triqr.predictive.shared import Shared
from triqr.results.extrapolation import warn_if_too_far
from triqr.results.population import unseen_levels
from triqr.results.state import FittedModel, predict_all, sums_of_terms

_WILD = 4.0
"""Normal scores are clipped to this size before their correlation is estimated, to tame
outliers."""
_MOST_ODDS = 30.0
"""Log odds are held within this, so that no chance rounds to 0 or 1."""


class Predictor:
    """Gives each row's distribution, and joint draws, from fits at two or more taus.

    Whatever `known` does not supply is estimated from the fitted rows when it is first needed.
    """

    def __init__(self, fits: Sequence[FittedModel], known: Shared | None = None) -> None:
        if len(fits) < 2:
            raise ValueError("A distribution needs at least two taus. Fit five or more.")
        self.fits = sorted(fits, key=lambda fit: fit.estimate.tau)
        self.data, self.known = fits[0].data, known or Shared()
        self._components = dict(self.known.components)

    @cached_property
    def family(self) -> Family:
        """What all rows' laws share."""
        taus = np.array([fit.estimate.tau for fit in self.fits])
        return self.known.family or fit_family(self.data.model, self._own_anchors(), taus, True)

    def shared(self) -> Shared:
        """All that a file needs beside the fits."""
        noise = {names: self.components(names) for names in [(), *self.fits[0].poolings]}
        return self.known._replace(family=self.family, components=noise)

    def components(self, names: Pooled) -> Parts:
        """The correlation of the noise, for the model without the random terms `names`."""
        if names not in self._components:
            fitter = self.fits[0].fitter
            correlation = (fitter.pooled(names) if names else fitter).dependence.correlation
            if correlation and not names:
                self._components[()] = fitted_parts(correlation, self._own_scores())
            else:
                self._components[names] = (
                    list(correlation.components.items()) if correlation else []
                )
        return self._components[names]

    def _own_scores(self) -> Floats:
        """The normal score of each training response; NaN for a row without weight."""
        model, laws = self.data.model, AnchoredLaws(self.family, self._own_anchors())
        scores = middle_scores(laws, model.responses[:, None])[:, 0].clip(-_WILD, _WILD)
        return np.where(model.weights > 0, scores, np.nan)

    def laws(self, data: Any, outside: Outside) -> Laws:
        """The laws of the rows of a table, or else of the rows used."""
        reading = self.data.reading(data)
        return self._laws(reading, outside, data is None, self._times(data, reading, None))

    def sample(
        self, data: Any, size: int, seed: Any, outside: Outside, links: Mapping[str, Any]
    ) -> Floats:
        """Joint draws, shape (rows, size). `links` may give the rows' clusters and time."""
        check_count("size", size, 0)
        reading, generator = self.data.reading(data), np.random.default_rng(seed)
        scores = generator.normal(size=(len(reading.complete), size))
        times, outlook = self._times(data, reading, links.get("time")), self.fits[0].outlook
        is_away, is_forecast = data is not None and self._forecasts, np.zeros(len(scores), bool)
        if is_away:
            unseen = outlook.draw(reading.inputs, times, size, generator)
            # In a single series the forecast trend already carries the correlation in time.
            is_forecast[reading.complete] = unseen.is_forecast & (
                not self.data.model.grouping.has_named_clusters
            )
        for names, members in self._populations(reading):
            if np.count_nonzero(members) > 1 and (parts := self.components(names)):
                grouping, is_linked = self._grouping(data, reading, names, links)
                timeless = [part for part in parts if part[0] != "time"]
                for rows, linked_by in (~is_forecast, parts), (is_forecast, timeless):
                    if (rows := rows & members & is_linked).any():
                        scores[rows] = correlated(
                            scores[rows], grouping.take(rows), linked_by, generator
                        )
        if is_away and unseen.variances.any():
            scores[reading.complete] = with_unseen(scores[reading.complete], unseen, outlook.noise)
        return self._laws(reading, outside, data is None, times).quantiles(scores)

    @property
    def _forecasts(self) -> bool:
        """Whether the laws widen away from the data: true for a `Distribution`, not for `Fits`."""
        return bool(self.known.family and not self.known.family.keeps_scale)

    @property
    def _median(self) -> Estimate:
        return self.fits[len(self.fits) // 2].estimate

    def _times(self, data: Any, reading: Reading, given: Any) -> Floats | None:
        """The times of the complete rows, if the forecast needs them apart from any curve.

        A missing time is NaN.
        """
        if data is None or not (self._forecasts and self.fits[0].outlook.needs_times):
            return None
        from triqr.formula.links import times_of

        link = self.data.model.grouping.time
        assert link
        times = times_of(data, link.label, given, len(reading.complete))
        return None if times is None else times[reading.complete]

    def _own_anchors(self) -> Floats:
        """The fitted quantiles of the training rows, by tau, on the scale where terms add."""
        return np.column_stack([fit.sums for fit in self.fits])

    def _laws(self, reading: Reading, outside: Outside, is_own: bool, times: Floats | None) -> Laws:
        outlook = self.fits[0].outlook
        if is_own:
            anchors = self._own_anchors()
        elif self._forecasts:
            doubt = outlook.doubt(reading.inputs, times, self._median)
            doubt.variance[:] += self._variances_of_gaps(reading)
            if swings := self._panel_swings:
                doubt.variance[:] += outlook.panel_variances(reading.inputs, times, swings)
            by_chance = outlook.chance_spreads(reading.inputs)
            if outside not in ("nan", "raise"):
                reading = reading._replace(inputs=outlook.held(reading.inputs))
            anchors, rows = sums_of_terms(self.fits, reading, outside), reading.complete
            anchors[rows] = moved(self.family, anchors[rows] - by_chance, doubt, outlook.noise)
        else:
            anchors = predict_all(self.fits, reading, outside)
            if outside != "extend":
                warn_if_too_far(self.fits, anchors, reading, is_sorted=True, is_law=True)
        laws, hurdle = AnchoredLaws(self.family, anchors), self.family.scale.hurdle
        if hurdle is None:
            return laws
        odds = self._odds()(reading, "extend").clip(-_MOST_ODDS, _MOST_ODDS)
        return HurdleLaws(laws, expit(odds), hurdle)

    @cached_property
    def _panel_swings(self) -> list[Component]:
        """The parts of the noise that are correlated in time within each series of a panel."""
        if not self.data.model.grouping.has_named_clusters:
            return []
        return [part for name, part in self.components(()) if name == "time"]

    def _variances_of_gaps(self, reading: Reading) -> Floats:
        """What each complete row's variance gains from values that it lacks."""
        variances = np.zeros(np.count_nonzero(reading.complete))
        unknown = reading.unknown and (*reading.unknown, np.ones(1))
        for rows, copies, shares in filter(None, [unknown, reading.rare]):
            medians = Evaluation([self._median])(copies, "extend")[:, 0]
            variances[rows] += shares * departures(medians).var(axis=0)
        return variances

    @kept
    def _odds(self) -> Evaluation:
        assert self.known.odds
        return Evaluation([self.known.odds])

    def _populations(self, reading: Reading) -> Iterator[tuple[Pooled, Flags]]:
        """The rows with new levels of each set of random terms, and then the other rows."""
        first, others = self.fits[0], reading.complete.copy()
        for names, rows in unseen_levels(first.model, reading.inputs, lambda: first.poolings):
            is_new = np.zeros(len(others), bool)
            is_new[reading.complete] = rows
            others &= ~is_new
            yield names, is_new
        yield (), others

    def _grouping(
        self, data: Any, reading: Reading, names: Pooled, given: Mapping[str, Any]
    ) -> tuple[Grouping, Flags]:
        """How the rows of `data` are linked, and which of them have a value of each link."""
        from triqr.formula.columns import column_names
        from triqr.formula.links import read_links

        fitter, count = self.fits[0].fitter, len(reading.complete)
        fitted = (fitter.pooled(names) if names else fitter).model.grouping
        if data is None:
            return fitted, np.ones(count, bool)
        is_table = isinstance(data, Mapping) or hasattr(data, "columns")
        columns, wanted, sites = column_names(data) if is_table else [], dict(given), None
        for name, link in fitted.links.items():
            if not link or given.get(name) is not None:
                continue
            if link.label in names:  # Without its column, each row has a level of its own.
                term = next(b.term for b in self.data.model.blocks if b.group == link.label)
                label = self.data.reader.axes[link.label][term.level_column].label
                wanted[name] = label if label in columns else np.arange(count)
            elif name == "clusters" and link.is_assumed:
                sites = _sites(link, reading)
            elif link.label in columns:
                wanted[name] = link.label
            elif name in dict(self.components(names)):
                warn(
                    f"The fit's noise is correlated by {link.label or name}. These rows lack it, "
                    f"so their draws are not. Give it, or pass {option(name, False)}."
                )
        grouping, is_linked = read_links(wanted, data, count)
        return replace(grouping, clusters=grouping.clusters or sites), is_linked


def _sites(link: Link, reading: Reading) -> Link:
    """The link between rows at one place of the surface that `link` names."""
    places = np.zeros(np.count_nonzero(reading.complete), complex)
    for item in (item for item in reading.inputs if item.group == link.label):
        places[slice(None) if item.rows is None else item.rows] = item.values[:, :2] @ [1, 1j]
    codes = np.zeros(len(reading.complete), int)
    codes[reading.complete] = np.unique(places, return_inverse=True)[1]
    return link._replace(values=codes)
