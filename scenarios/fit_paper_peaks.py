"""How near the model comes to the DDES peaks that the paper's numbers imply.

The DDES fields are not public. The targets are the paper's predicted peaks times its amplitude
factor of 0.91. Three parameters against three numbers would prove little even if they matched.
It takes several minutes.
"""

import vortexsim

PEAKS = {0.4: 0.91 * 0.16, 0.6: 0.91 * 0.12, 0.8: 0.91 * 0.09}
BOUNDS = {
    "model.relaxation": (0.1, 1.6),
    "sheet.convection": (0.2, 4.0),
    "sheet.smoothing": (0.13, 0.4),
}

# At the case's own convection the sheet's bend changes sign downstream, which is another minimum.
start = {"model.relaxation": 0.5, "sheet.convection": 1.5, "time.end": 200.0}
result = vortexsim.fit(vortexsim.load_case("stall-cell", start), BOUNDS, peaks=PEAKS)
for label, (target,) in result.targets.items():
    (found,) = result.predictions[label]
    print(f"{label}: {found:.4f} against {target:.4f}, off by {found / target - 1:+.1%}")
print("values:", {key: round(value, 3) for key, value in result.values.items()})
print(f"{result.message}; at their bounds: {result.at_bounds}")
print("not told apart by these data:", result.indistinguishable)
vortexsim.plot(result, "results/fit_paper_peaks.png")
