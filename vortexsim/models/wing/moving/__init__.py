"""A wing that pitches, plunges, or meets gusts and vortices."""
