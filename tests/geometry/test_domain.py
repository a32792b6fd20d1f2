from types import SimpleNamespace

import numpy as np
import pytest
import shapely

from triqr.geometry import as_domain, covers

SQUARE = shapely.box(0, 0, 1, 1)
POINTS = [[0, 0], [1, 0.5], [0.2, 0.7]]


def feature(geometry):
    return {"type": "Feature", "properties": {}, "geometry": geometry.__geo_interface__}


@pytest.mark.parametrize(
    "domain",
    [
        SQUARE.exterior,
        list(SQUARE.exterior.coords),
        SQUARE,
        shapely.force_3d(SQUARE),
        SQUARE.__geo_interface__,
        SimpleNamespace(__geo_interface__=feature(SQUARE)),
        {
            "type": "FeatureCollection",
            "features": [feature(shapely.box(0, 0, 0.5, 1)), feature(shapely.box(0.5, 0, 1, 1))],
        },
    ],
)
def test_every_spelling_gives_the_polygon(domain):
    assert as_domain(domain, POINTS).equals(SQUARE)


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        ("convex", "or 'concave'"),
        ({"kind": "square"}, "not a GeoJSON geometry"),
        (shapely.Polygon(), "empty"),
        (shapely.LineString(SQUARE.exterior.coords[:-1]), "got a LineString"),
        (shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "Self-intersection"),
        (shapely.box(0, 0, 0.5, 1), r"1 of 3 observations .* \(1.0, 0.5\)"),
        (shapely.MultiPolygon([SQUARE, shapely.box(2, 2, 3, 3)]), "part 1 .* too few"),
    ],
)
def test_bad_domains_are_explained(domain, message):
    with pytest.raises(ValueError, match=message):
        as_domain(domain, POINTS)


def test_other_types_are_refused():
    with pytest.raises(TypeError, match="got list"):
        as_domain(POINTS, POINTS)


@pytest.mark.parametrize("n", [1500, 40_000])
def test_concave_domain_opens_a_bay_and_covers_the_points(n, rng):
    truth = SQUARE - shapely.box(0.35, 0.3, 0.65, 2)
    points = rng.random((n, 2))
    points = points[shapely.contains_xy(truth, *points.T)]
    domain = as_domain("concave", points)
    assert domain.is_valid
    assert not domain.interiors
    assert covers(domain, points).all()
    assert domain.symmetric_difference(truth).area < 0.12


def test_covers_forgives_rounding_but_no_more(rng):
    corners = np.array([[0, 0], [7, 3], [1, 9]]) + np.array([500_000, 6_220_000])
    on_edge = corners[0] + rng.random((200, 1)) * (corners[1] - corners[0])
    assert covers(shapely.Polygon(corners), on_edge).all()
    assert not covers(shapely.Polygon(corners), on_edge - [0, 1e-5]).any()
