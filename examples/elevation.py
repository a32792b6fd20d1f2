"""
Elevation, despite gross errors
===============================

Recover a landscape from 4,000 spot heights, a tenth of which are grossly wrong.

The heights are the USGS elevation model of the Jacksboro fault, Tennessee, that matplotlib ships.
"""

import numpy as np
from matplotlib import cbook, pyplot

import triqr

with cbook.get_sample_data("jacksboro_fault_dem.npz") as model:
    heights = model["elevation"]
generator = np.random.default_rng(0)
rows, columns = generator.integers(0, heights.shape, (4000, 2)).T
east, north = 0.0745 * columns, 0.0925 * (len(heights) - rows)  # kilometres
measured = heights[rows, columns] + generator.normal(0, 1000, 4000) * (generator.random(4000) < 0.1)

survey = {"east": east, "north": north, "height": measured}
fit = triqr.rqss("height ~ qss(east, north)", survey)
print(fit)
print(f"Land above 800 m: {fit.surface.level_set(above=800).area:.0f} square km")

figure = pyplot.figure(figsize=(11, 4.2), layout="constrained")
fit.plot("contour", ax=figure.add_subplot(1, 2, 1), cmap="terrain", data=None)
fit.plot("surface", ax=figure.add_subplot(1, 2, 2, projection="3d"), cmap="terrain")
figure.savefig("elevation.png")
