"""The pair alone saturates through a quadratic term that the paper does not have."""

import vortexsim

# The default 100 frames are too few for the fit to find ℓ.
case = vortexsim.load_case("held-pair", {"time.frames": 200})
run = vortexsim.simulate(case)
print(f"A_sat = {run.summary['A_sat']:.6f}")
print("derived:", vortexsim.stability(case).equation)
print("fitted: ", run.fitted_equation())
vortexsim.plot(run, "results/held_pair.png")
