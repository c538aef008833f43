"""A counter-rotating inner pair makes a wake far less stable than Crow's."""

import vortexsim

case = vortexsim.load_case("four-vortex")
curve = vortexsim.stability(case).dispersion()
for wavelength, rate in zip(curve.wavelengths[-8:], curve.growth_rates[-8:]):
    print(f"wavelength {wavelength:.3f}: growth rate {rate:.3f}")
vortexsim.plot(vortexsim.simulate(case), "results/four_vortex.png")
