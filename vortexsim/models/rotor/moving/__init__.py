"""A rotor in yaw, tilt or shear, or whose wind or pitch changes."""
