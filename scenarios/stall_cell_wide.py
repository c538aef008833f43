"""At twice the span the sheet winds round filament 1, and the cell still saturates."""

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("stall-cell-wide"))
summary = run.summary
print(f"{summary['verdict']}: A_sat = {summary['A_sat']:.3f} ± {summary['A_sat_error']:.3f}")
for note in summary["notes"]:
    print(note)
vortexsim.plot(run, "results/stall_cell_wide.png")
