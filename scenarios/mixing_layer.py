"""A mixing layer with two periods rolls up, and a weak wave across the stream bends its rollers."""

import vortexsim

layer = {
    "p_side": [1.0, 0.0, 0.0], "l_side": [0.0, 0.0, 1.0], "p_ends": "periodic",
    "l_ends": "periodic", "jump": "p", "smoothing": 0.1, "rows": 96, "columns": 32,
    "displacement": ["-0.01*sin(2*pi*p)", "0.01*sin(2*pi*p) + 0.02*cos(2*pi*l)", "0"],
}  # fmt: skip
tables = {"time": {"end": 1.8, "frames": 18}, "numerics": {"tolerance": 1e-5}}
case = vortexsim.load_case({"title": "Mixing layer", "free_sheet": [layer]} | tables)
run = vortexsim.simulate(case)
print(f"{run.summary['nodes']} nodes; the energy drifts by {run.summary['drift']['energy']:.0e}")
vortexsim.plot(run, "results/mixing_layer.png")
