"""A wing or a rotor in unsteady flow: sections that lag, and a wake that remembers."""
