import numpy as np
import pytest
import shapely

from triqr.geometry import Mesh


def _coastline():
    """A star-shaped island with detail at every scale."""
    spectrum = np.zeros(10_001, dtype=complex)
    waves = np.arange(2, 3000)
    spectrum[waves] = waves**-1.2 * np.exp(2j * np.pi * np.random.default_rng(0).random(len(waves)))
    coast = np.exp(2500 * np.fft.irfft(spectrum) + 2j * np.pi * np.arange(20_000) / 20_000)
    return shapely.Polygon(np.column_stack([coast.real, coast.imag]))


DOMAINS = {
    "slit": lambda: shapely.box(0, 0, 1, 1) - shapely.box(0.4995, 0.2, 0.5005, 2),
    "holes": lambda: (
        shapely.Point(0, 0).buffer(1, quad_segs=200)
        - shapely.Point(0.4, 0).buffer(0.25)
        - shapely.box(-0.5, -0.5, -0.499, 0.5)
    ),
    "parts": lambda: shapely.MultiPolygon(
        [shapely.box(0, 0, 1, 1), shapely.box(1, 1, 2, 2), shapely.Point(1.5, 0.5).buffer(0.499)]
    ),
    "coastline": _coastline,
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def mesh(rng):
    return Mesh(rng.random((200, 2)))


@pytest.fixture(params=DOMAINS)
def survey(request, rng):
    """A domain, and observations inside it and on its boundary."""
    domain = DOMAINS[request.param]()
    points = rng.uniform(*np.reshape(domain.bounds, (2, 2)), (1500, 2))
    shore = shapely.line_interpolate_point(domain.boundary, rng.random(30), normalized=True)
    inland = points[shapely.contains_xy(domain, *points.T)]
    return domain, np.concatenate([inland, shapely.get_coordinates(shore)])
