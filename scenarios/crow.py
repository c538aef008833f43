"""The inviscid pair grows faster than exponentially until its cores touch."""

import vortexsim

case = vortexsim.load_case("crow")
run = vortexsim.simulate(case)
derived, fitted = vortexsim.stability(case).equation, run.fitted_equation()
print(run.summary["message"])
print(f"Landau coefficient: {derived.cubic:.3f} derived, {fitted.cubic:.3f} fitted to the run")
vortexsim.plot(run, "results/crow.png")
