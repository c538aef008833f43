"""A shear layer rolls up, and gains nodes as it does."""

import vortexsim

case = vortexsim.load_case("kelvin-helmholtz")
run = vortexsim.simulate(case)
rates = vortexsim.stability(case).dispersion().growth_rates
print(f"growth rate of the longest wave: {rates[-1]:.4f}")
print(f"from {len(run.frame(0).sheets[0])} to {len(run.frame().sheets[0])} nodes")
vortexsim.plot(run, "results/kelvin_helmholtz.png")
