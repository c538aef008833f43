"""Chord and twist for the most energy in a year, on a bent blade, with no more moment at its root.

The turbine is made up. It keeps a tip-speed ratio of 8 up to its greatest speed of turning.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import vortexsim

jax.config.update("jax_enable_x64", True)
TIP, MEAN_WIND, HOURS = 60.0, 7.0, 8766
radii = np.array([6.0, 15.0, 28.0, 42.0, 54.0, TIP])
winds = np.array([5.0, 7.0, 9.0, 11.0])
rates = np.minimum(8 * winds / TIP, 1.25)
# Rayleigh's distribution gives the hours of each bin, which is 2 m/s wide.
hours = -HOURS * np.diff(np.exp(-np.pi / 4 * (np.r_[winds - 1, 12] / MEAN_WIND) ** 2))
case = vortexsim.load_case(
    {
        "rotor": {
            "blades": 3, "root": radii[0], "tip": TIP, "cone": 3.0, "density": 1.225,
            "wind": winds[0], "rate": rates[0], "nodes": 32,
            "lift": "0.3 + 1.2*tanh(5.5*alpha)", "drag": "0.007 + 0.4*alpha^2",
            "station": [
                {"r": r, "chord": 3.0, "twist": 0.0, "prebend": -2.5 * (r / TIP) ** 3}
                for r in radii
            ],
        }
    }
)  # fmt: skip


def outcome(design: np.ndarray) -> jax.Array:
    """The year's energy in GWh, and the flap moment in the strongest wind, in MN m.

    The design has each station's chord, and then its twist in threes of degrees.
    """
    chords, twists = jnp.reshape(design, (2, -1))
    shape = {f"rotor.station.{k}.chord": chord for k, chord in enumerate(chords)}
    shape |= {f"rotor.station.{k}.twist": 3 * twist for k, twist in enumerate(twists)}
    loads = [
        vortexsim.steady_loads(case.replace(shape | {"rotor.wind": wind, "rotor.rate": rate}))
        for wind, rate in zip(winds, rates)
    ]
    energy = sum(own * found["power"] for own, found in zip(hours, loads))
    return jnp.array([energy / 1e9, loads[-1]["root_flap_moment"] / 1e6])


start = np.r_[np.linspace(4.2, 1.8, len(radii)), np.linspace(4, 0, len(radii))]
most_moment = float(outcome(start)[1])
with vortexsim.warm_starts():
    best = minimize(
        jax.value_and_grad(lambda design: -outcome(design)[0]),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0.4, 4.5)] * len(radii) + [(-2, 9)] * len(radii),
        constraints={
            "type": "ineq",
            "fun": lambda design: most_moment - float(outcome(design)[1]),
            "jac": jax.grad(lambda design: -outcome(design)[1]),
        },
        options={"ftol": 1e-4, "maxiter": 30},
    ).x

plt.style.use("vortexsim.journal")
figure, panels = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for design, name, dashes in ((start, "at the start", "o--"), (best, "optimised", "o-")):
    text = "{}: {:.2f} GWh, {:.2f} MN m".format(name, *outcome(design))
    print(text)
    for axes, values in zip(panels, design.reshape(2, -1) * [[1], [3]]):
        axes.plot(radii, values, dashes, label=text)
panels[0].set(xlabel="$r$, m", ylabel="chord, m", ylim=(0, None), title="(a) Chord")
panels[1].set(xlabel="$r$, m", ylabel="twist, degrees", title="(b) Twist")
panels[1].legend()
Path("results").mkdir(exist_ok=True)
figure.savefig("results/annual_energy.png")
