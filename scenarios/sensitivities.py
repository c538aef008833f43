"""What A_sat of the stall cell depends on. The paper's formula knows only a and b."""

import vortexsim

result = vortexsim.sensitivity(vortexsim.load_case("stall-cell"))
for key, slope in result["gradient"].items():
    print(f"{key:18} {slope:+.5f}   paper {result['paper']['gradient'][key]:+z.5f}")
vortexsim.plot(result, "results/sensitivities.png", title="Sensitivities of the stall cell")
