"""The prior of a surface on a refined mesh."""

import numpy as np
from scipy import sparse

from triqr import geometry
from triqr.geometry.operators import edge_differences, vertex_areas
from triqr.terms.term import Prior


def wide_prior(mesh: geometry.Mesh, jumps: sparse.csr_array) -> Prior:
    """Penalties on the second derivatives, the first and the third: bending, stretching, twisting.

    With a precision each, they span the smoothness of Matern's fields, from terrain to pressure.
    """
    rises, areas = edge_differences(mesh), vertex_areas(mesh)
    areas, count = areas / np.median(areas), jumps.shape[0]
    laplacian = sparse.diags_array(1 / areas) @ (abs(rises[:count]).T @ jumps)
    is_inner = ~np.isin(mesh.edges, mesh.boundary_edges).any(axis=1)
    rows = [jumps, rises, (rises @ laplacian)[is_inner]]
    kinds = np.repeat(np.arange(len(rows)), [part.shape[0] for part in rows])
    weights = np.array([kinds == kind for kind in np.unique(kinds)], np.float64)
    weights[0, :count] = np.sqrt(np.median(areas) / areas[mesh.edges[:count]].mean(axis=1))
    pins = np.unique(geometry.components(mesh), return_index=True)[1]
    # The rows of a k-th derivative shrink as the k-th power of the edges, and their number grows.
    return Prior(
        sparse.vstack(rows, format="csr"), weights, len(areas) - len(pins), pins, (1, 0, 2)
    )
