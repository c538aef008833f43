"""Flat blades with a cone, by a plain lattice with several panels along the chord.

It shares no code with the package. The wake is helices of a given speed, cut into straight pieces.
The wind, the density and the blades' length are 1, and the sections have no drag.
"""

import numpy as np

from references.lattice_near_the_ground import of_segments


def about_the_axis(points, angle):
    x, y, z = np.moveaxis(points, -1, 0)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack(np.broadcast_arrays(x, y * cos - z * sin, y * sin + z * cos), axis=-1)


def coefficients(chord, pitch, degrees, wake_speed, rate=6.0, blades=3, rows=4, sections=16):
    """C_T and C_P, from the forces on the bound vortices. Chord and pitch are functions of r."""
    r = 0.2 + 0.4 * (1 - np.cos(np.pi * np.arange(2 * sections + 1) / (2 * sections)))
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))

    def points(back, r):
        behind, z = np.outer(back, chord(r)), np.outer(np.ones_like(back), r)
        x, y = behind * np.sin(pitch(r)), -behind * np.cos(pitch(r))
        return np.stack([x * cos - z * sin, y, x * sin + z * cos], axis=-1)

    quarters = (np.arange(rows) + 0.25) / rows - 0.25
    corners, edge = points(quarters, r[::2]), points(np.array([0.75]), r[::2])[0]
    # The controls lie on the panels' own strips, whose edges are straight.
    share = ((r[1::2] - r[:-1:2]) / np.diff(r[::2]))[:, None]
    middles, controls = (
        (one[:, :-1] + share * np.diff(one, axis=1)).reshape(-1, 3)
        for one in (corners, points(quarters + 0.5 / rows, r[::2]))
    )
    pieces = np.diff(corners, axis=1).reshape(-1, 3)
    normals = np.cross(pieces, controls - middles)
    angles = np.cumsum(np.r_[0, np.minimum(0.002 * 1.15 ** np.arange(600), 0.25)])[:, None]
    helices = about_the_axis(edge[None], angles) + angles[..., None] * [wake_speed / rate, 0, 0]

    def influence(at):
        total = 0
        for turn in 2 * np.pi * np.arange(blades) / blades:
            own, end, wake = (about_the_axis(one, turn) for one in (corners, edge, helices))
            far = sum(of_segments(at, wake[k - 1], wake[k]) for k in range(1, len(wake)))
            legs = np.stack([of_segments(at, row, end) + far for row in own], axis=1)
            bound = np.stack([of_segments(at, row[1:], row[:-1]) for row in own], axis=1)
            total = total + bound - np.diff(legs, axis=2)
        return total.reshape(len(at), -1, 3)

    def stream(at):
        return np.stack([np.ones(len(at)), -rate * at[:, 2], rate * at[:, 1]], axis=-1)

    matrix = (influence(controls) * normals[:, None]).sum(-1)
    circulation = np.linalg.solve(matrix, -(stream(controls) * normals).sum(-1))
    velocity = stream(middles) + influence(middles).swapaxes(1, 2) @ circulation
    force = blades * circulation[:, None] * np.cross(pieces, velocity) / (np.pi / 2)
    return force[:, 0].sum(), -rate * np.cross(middles, force)[:, 0].sum()
