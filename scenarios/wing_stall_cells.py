"""A wing past its stall forms cells, from nothing but its section's polar."""

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("wing-stall-cells"))
print({name: run.summary[name] for name in ("cells", "dominant_wavelength", "A_sat")})
vortexsim.plot(run, "results/wing_stall_cells.png")
