"""A helical wave on a line vortex turns against the swirl."""

import numpy as np

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("kelvin-wave"))
x, y, _ = np.transpose([run.frame(k).filaments[0][0] for k in range(len(run.times))])
turned = np.ptp(np.unwrap(np.arctan2(y, x)))
k, core = 2 * np.pi, run.case.filament[0].core_radius
kelvin = k**2 / (4 * np.pi) * (np.log(2 / (k * core)) - np.euler_gamma + 1 / 4)
print(f"a node turns at {turned / run.times[-1]:.3f}; Kelvin's small waves at {kelvin:.3f}")
vortexsim.plot(run, "results/kelvin_wave.png")
