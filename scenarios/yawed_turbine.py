"""In yaw each blade stalls where it retreats from the wind, and recovers within the turn."""

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("yawed-turbine"))
print({name: run.summary[name] for name in ("power", "blade_thrust", "blade_thrust_amplitude")})
vortexsim.plot(run, "results/yawed_turbine.png")
