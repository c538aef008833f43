"""Gusts make the cells of a long wing, shift them, and wipe them out."""

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("wandering-cells"))
print(run.summary["message"])
print(
    f"C_L = {run.summary['lift_coefficient']:.3f}, by {run.summary['lift_coefficient_scatter']:.3f}"
)
vortexsim.plot(run, "results/wandering_cells.png")
