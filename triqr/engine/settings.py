"""How long the engine works, and which of its rules it applies."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class EngineSettings:
    """The defaults are what users get. `benchmarks.heuristics` switches each rule off in turn."""

    first_rounds: int = 4
    """The most rounds of empirical Bayes for the first fit of the median."""
    scale_rounds: int = 3
    """The most rounds for the first fit of the scale."""
    later_rounds: int = 4
    """The most rounds for each later fit of the median or the scale."""
    tau_rounds: int = 2
    """The most rounds at each tau, starting from the median's prior."""
    settled: float = 0.3
    """Rounds end when no edf moves by more than this. For comparison, the standard error of an edf
    is about its square root."""
    seeks_overlooked: bool = False
    """Whether to look for dependence that the user did not name."""

    copies: bool = True
    """Leave the copies of a row out together, and count them once."""
    anchors: bool = True
    """Give an ordinary weight to heavy rows that have no noise."""
    knot_doubling: bool = True
    """Give a curve more knots where it needs them."""
    finer_products: bool = True
    """Give a product more nodes where it needs them."""
    penalty_by_rank: bool = True
    """Let a curve bend faster where its rows are dense."""
    reweighting: bool = True
    """Give a large bend a small precision, as total variation does."""
    cross_validation: bool = True
    """Stiffen a rough fit if that predicts left-out rows better."""
    local_scale: bool = True
    """Let the size of the noise depend on the covariates."""
    second_alternation: bool = True
    """Fit the scale and the median once more, if the scale has moved far."""
    floor_at_mass: bool = True
    """Keep the scale away from zero where many responses are equal."""
    kernel_choice: bool = True
    """Fit the median with whichever kernel is the most efficient."""
    tail_kernel: bool = True
    """Widen the kernel where few rows lie beyond tau."""
    idle_margin: bool = True
    """Raise the lambda of a term that hardly bends."""
    tail_margin: bool = True
    """Raise the lambdas in the tails."""
    blends_median: bool = True
    """Blend the shifted median into a smoothed quantile."""
    blends_plain: bool = True
    """Blend in a fit that needs no model of the noise."""
    left_out_scales: bool = True
    """Judge each row by the scale that was fitted without it."""
    shift: bool = True
    """Shift a smoothed quantile until the share tau of left-out rows is below it."""
    few_rows: bool = True
    """Blend and shift less where few rows are left over."""
    point_masses: bool = True
    """Let a smoothed quantile rest on a value that many responses equal."""

    # The rules for refined meshes.
    wide_prior: bool = True
    """Penalize a surface's first and third derivatives too."""
    noise_share: bool = True
    """Count only a part of a left-out residual as noise, and the rest as interpolation error."""
    local_roughness: bool = True
    """Let the local scale say how rough a surface is that all but interpolates."""
    gross_errors: bool = True
    """Distrust a row whose residual dwarfs those of its neighbours."""
    local_stiffening: bool = True
    """Stiffen the prior where left-out rows show that the surface follows noise."""
    limiter: bool = True
    """Keep a surface from overshooting beside a cliff."""


SKETCH = EngineSettings(
    first_rounds=2,
    scale_rounds=1,
    later_rounds=1,
    tau_rounds=1,
    second_alternation=False,
    kernel_choice=False,
    finer_products=False,
)
"""Quick settings for comparing response scales and terms. Twice as many rounds choose no better."""
RESKETCH = replace(SKETCH, first_rounds=0, scale_rounds=0)
"""The settings for a sketch that starts from the result of an earlier sketch."""
