"""A yawed turbine's free wake, six radii long. A card takes a million nodes, and a CPU 20,000.

A finer smoothing needs more nodes, and shows thinner tip vortices. Only a fast sum makes a million
of them practical: each step takes several sums, and a direct one has 10¹² pairs.
"""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

import vortexsim

DEVICE = jax.devices()[0]
SMOOTHING = 2.0 if DEVICE.platform == "cpu" else 0.26
WIND, TURNS = 10.0, 10

case = vortexsim.load_case("yawed-turbine")
radius, yaw = case.rotor.tip, np.radians(case.rotor.yaw)
wake = {"wake": "free", "wind": WIND, "smoothing": SMOOTHING, "wake_length": 6 * radius}
keys = {f"rotor.{name}": value for name, value in wake.items()}
keys |= {"time.end": TURNS * 60 / case.rotor.rpm, "time.frames": 2 * TURNS}
run = vortexsim.simulate(case.replace(keys | {"numerics.summation_tolerance": 1e-4}))
nodes, power = run.summary["nodes"], run.summary["power"]
print(f"{nodes:,} nodes, summed by {run.summary['summation']}: {power / 1e3:.1f} kW")

# The level plane through the hub, in axes along the wind and across it. Lengths are in radii.
along, across = np.meshgrid(np.linspace(-0.8, 5, 697), np.linspace(-1.3, 1.7, 361))
axes_of_the_wind = np.array([[np.cos(yaw), np.sin(yaw), 0], [-np.sin(yaw), np.cos(yaw), 0]])
points = radius * np.c_[along.ravel(), across.ravel()] @ axes_of_the_wind
spin = run.vorticity(points)[:, 2].reshape(along.shape) * radius / WIND
speed = (run.velocity(points) @ axes_of_the_wind[0]).reshape(along.shape) / WIND

plt.style.use("vortexsim.journal")
figure, panels = plt.subplots(2, 1, figsize=(7.6, 7.4), sharex=True)
most = np.quantile(np.abs(spin), 0.999)
fields = (
    (spin, (-most, most), "(a) Vorticity, from above", r"$\omega_z R/U$"),
    (speed, (0.6, 1.4), "(b) Speed along the wind", "$u/U$"),
)
for axes, (field, limits, title, label) in zip(panels, fields):
    shown = axes.pcolormesh(along, across, field, cmap="RdBu_r", clim=limits, rasterized=True)
    axes.plot(*np.outer([np.sin(yaw), np.cos(yaw)], [-1, 1]), color="k", lw=2)
    axes.set(aspect="equal", title=title, ylabel="across the wind, in radii")
    figure.colorbar(shown, label=label, extend="both")
panels[1].set_xlabel("along the wind, in radii")
where = "a CPU" if DEVICE.platform == "cpu" else DEVICE.device_kind
figure.suptitle(f"A turbine in {case.rotor.yaw:g}° of yaw: {nodes:,} nodes, run on {where}")
Path("results").mkdir(exist_ok=True)
figure.savefig("results/long_wake.png")
