// What one source adds to one target, for the CPU's loops and a card's threads alike.
//
// A number N is one value on a card, and a machine vector of targets on a CPU. Throughout, d = x - y
// points from the source to the target, s is the source's strength, and r^2 = |d|^2 + smoothing^2.
// Each machine finds the weights w2 = r^-2 and w3 = r^-3 in its own way. They are applied last, so
// that little work waits for the square root.
#pragma once
#include "portable.h"

namespace vortex {

template <class N>
struct Vec {
  N x, y, z;
  static DEVICE Vec at(const N* p) { return {p[0], p[1], p[2]}; }
  DEVICE void add_to(N* p) const { p[0] += x, p[1] += y, p[2] += z; }
  friend DEVICE Vec operator+(Vec a, Vec b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
  friend DEVICE Vec operator-(Vec a, Vec b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
  friend DEVICE Vec operator*(N a, Vec b) { return {a * b.x, a * b.y, a * b.z}; }
  // plus + a . b, in three multiply-adds.
  friend DEVICE N dot(Vec a, Vec b, N plus) { return plus + a.x * b.x + a.y * b.y + a.z * b.z; }
  friend DEVICE N dot(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
  friend DEVICE Vec cross(Vec a, Vec b) {
    return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
  }
  // plus + a x b, in six multiply-adds.
  friend DEVICE Vec cross(Vec a, Vec b, Vec plus) {
    return {plus.x + a.y * b.z - a.z * b.y, plus.y + a.z * b.x - a.x * b.z,
            plus.z + a.x * b.y - a.y * b.x};
  }
};

// The velocity, s x d / r^3.
template <class N>
DEVICE Vec<N> velocity_term(Vec<N> s, Vec<N> d, N w3) {
  return w3 * cross(s, d);
}

// Its change, (ds x d + s x dd - 3 (r dr / r^2) s x d) / r^3, where r dr = d . dd + `half_change`,
// and that is half the change of smoothing^2.
template <class N>
DEVICE Vec<N> tangent_term(Vec<N> s, Vec<N> d, Vec<N> ds, Vec<N> dd, N half_change, N w2, N w3) {
  return w3 * cross(s, dd, cross(ds + ((-3 * dot(d, dd, half_change)) * w2) * s, d));
}

// The gradient of g . u by the target's position is w3 `push`, and twice its derivative by
// smoothing^2 is w3 `radial`.
template <class N>
struct Pull {
  Vec<N> push;
  N radial;

  DEVICE Pull(Vec<N> s, Vec<N> d, Vec<N> g, N w2) {
    const Vec<N> turned = cross(g, s);
    radial = (-3 * dot(turned, d)) * w2;
    push = turned + radial * d;
  }
};

// A source's strength times its move: the products s dy_x, s dy_y and s dy_z. The velocity's change
// is linear in these, so they can be spread over a grid, which s and dy apart cannot.
template <class N>
struct Dipole {
  Vec<N> by_x, by_y, by_z;

  // The tangent at a target at rest, (ds x d - s x dy + 3 (d . dy / r^2) s x d) / r^3.
  DEVICE Vec<N> term(Vec<N> d, Vec<N> ds, N w2, N w3) const {
    const Vec<N> arm = ds + (3 * w2) * (d.x * by_x + d.y * by_y + d.z * by_z);
    return w3 * cross(arm, d, Vec<N>{by_y.z - by_z.y, by_z.x - by_x.z, by_x.y - by_y.x});
  }
};

}  // namespace vortex
