"""A vortex ring travels at Kelvin's speed."""

import numpy as np

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("ring"))
ring = run.case.filament[0]
speed = run.summary["filaments"][0]["centroid"][2] / run.summary["t_end"]
kelvin = (np.log(8 * ring.radius / ring.core_radius) - 1 / 4) / (4 * np.pi * ring.radius)
print(f"speed {speed:.9f}; Kelvin's formula gives {ring.circulation * kelvin:.9f}")
vortexsim.plot(run, "results/ring.png")
