// Each kind of sum as a card's thread takes it: the terms of terms.h, with a card's weights.
//
// A target, a source and a result are rows of channels. A kind's `kFactor` multiplies the finished
// sum.
#pragma once
#include "machine.h"
#include "terms.h"

namespace vortex::cuda {

constexpr double kOverFourPi = 0.07957747154594767;

// The least r^2 whose r^-3 is a number. Points that are closer count as one. Lengths in float32
// come scaled to a size near 1, and float64 has the range for any unit.
template <class T> constexpr T kCoincident = T(sizeof(T) == 8 ? 1e-200 : 1e-24);
// Below this a card takes a number for zero.
template <class T> constexpr T kLeastNormal = T(sizeof(T) == 8 ? 2.3e-308 : 1.2e-38);

// 1/sqrt(a), or 0 if a is at most `least`. A NaN stays one.
//
// A rough root y leaves e = 1 - a y^2, and the true one is y (1 - e)^(-1/2). In float64 |e| < 4e-6,
// so the series to e^2 is exact to rounding.
template <class T>
DEVICE T inverse_root(T a, T least) {
  T y = rough_inverse_root(a);
  if constexpr (sizeof(T) == 8) {
    const T e = 1 - a * (y * y);
    y += (y * e) * (T(0.5) + T(0.375) * e);
  }
  return a <= least ? T(0) : y;
}

// The velocity, s x d / r^3, for targets (x) and sources (y, s).
template <class T>
struct Velocity {
  static constexpr int kTarget = 3, kSource = 6, kResult = 3;
  static constexpr double kFactor = kOverFourPi * (sizeof(T) == 8 ? 15.0 / 8 : 1.0);
  T smoothing2;

  // A floor under smoothing^2 keeps the weight finite at d = 0, where s x d is exactly zero.
  // That spares each pair a test.
  DEVICE Velocity(T smoothing, T)
      : smoothing2(smoothing * smoothing < kCoincident<T> ? kCoincident<T> : smoothing * smoothing) {}

  // As in `inverse_root`, r^-3 = y^3 (1 - e)^(-3/2) = y^3 (1 + 3e/2 + 15e^2/8). With its square
  // completed that is 15/8 y^3 ((e + 2/5)^2 + 28/75), which takes five instructions.
  DEVICE void add(T* u, const T* x, const T* source, bool) const {
    const Vec<T> d = Vec<T>::at(x) - Vec<T>::at(source);
    const T r2 = dot(d, d, smoothing2), y = rough_inverse_root(r2), y2 = y * y;
    T weight = y2 * y;
    if constexpr (sizeof(T) == 8) {
      // The last constant makes up for the rounding of 1.4.
      const T shifted = 1.4 - r2 * y2;
      weight *= shifted * shifted + (8.0 / 15 - (1.4 - 1) * (1.4 - 1));
    }
    velocity_term(Vec<T>::at(source + 3), d, weight).add_to(u);
  }
};

// The vector potential, s / r, for targets (x) and sources (y, s).
template <class T>
struct Potential {
  static constexpr int kTarget = 3, kSource = 6, kResult = 3;
  static constexpr double kFactor = kOverFourPi;
  T smoothing2;

  DEVICE Potential(T smoothing, T) : smoothing2(smoothing * smoothing) {}

  DEVICE void add(T* potential, const T* x, const T* source, bool) const {
    const Vec<T> d = Vec<T>::at(x) - Vec<T>::at(source);
    const T y = inverse_root(dot(d, d, smoothing2), kCoincident<T>);
    (y * Vec<T>::at(source + 3)).add_to(potential);
  }
};

// The velocity's change, for targets (x, dx) and sources (y, s, dy, ds).
//
// A point moves with itself, so its `own` term is zero. That term's two halves are each as large as
// 1/smoothing^3, and would swamp the rest before they cancel. So it is left out.
template <class T>
struct Tangent {
  static constexpr int kTarget = 6, kSource = 12, kResult = 3;
  static constexpr double kFactor = kOverFourPi;
  T smoothing2, half_its_change;

  DEVICE Tangent(T smoothing, T change)
      : smoothing2(smoothing * smoothing), half_its_change(smoothing * change) {}

  DEVICE void add(T* du, const T* target, const T* source, bool own) const {
    const Vec<T> d = Vec<T>::at(target) - Vec<T>::at(source), s = Vec<T>::at(source + 3);
    const Vec<T> dd = Vec<T>::at(target + 3) - Vec<T>::at(source + 6), ds = Vec<T>::at(source + 9);
    const T root = inverse_root(dot(d, d, smoothing2), kCoincident<T>), y = own ? T(0) : root;
    tangent_term(s, d, ds, dd, half_its_change, y * y, y * y * y).add_to(du);
  }
};

// The same for the points of a tree's grid, which are sources (y, s, ds, s dy_x, s dy_y, s dy_z).
template <class T>
struct TangentOfDipoles : Tangent<T> {
  static constexpr int kSource = 18;
  using Tangent<T>::Tangent;

  DEVICE void add(T* du, const T* target, const T* source, bool) const {
    const Vec<T> d = Vec<T>::at(target) - Vec<T>::at(source), s = Vec<T>::at(source + 3);
    const Vec<T> dx = Vec<T>::at(target + 3);
    const T y = inverse_root(dot(d, d, this->smoothing2), kCoincident<T>), w2 = y * y, w3 = w2 * y;
    // What the target's move and the smoothing's change do to r acts as a change of strength would.
    const Vec<T> ds = Vec<T>::at(source + 6) + ((-3 * dot(d, dx, this->half_its_change)) * w2) * s;
    const Dipole<T> dipole{Vec<T>::at(source + 9), Vec<T>::at(source + 12), Vec<T>::at(source + 15)};
    dipole.term(d, ds, w2, w3).add_to(du);
    velocity_term(s, dx, w3).add_to(du);
  }
};

// One side of the cotangent, for targets (x, g) and sources (y, s). The result holds the gradient
// of g . u by x, twice its derivative by smoothing^2, and u. A point's own term is left out, as in
// the tangent.
template <class T>
struct Cotangent {
  static constexpr int kTarget = 6, kSource = 6, kResult = 7;
  static constexpr double kFactor = kOverFourPi;
  T smoothing2;

  DEVICE Cotangent(T smoothing, T) : smoothing2(smoothing * smoothing) {}

  DEVICE void add(T* result, const T* target, const T* source, bool own) const {
    const Vec<T> d = Vec<T>::at(target) - Vec<T>::at(source), s = Vec<T>::at(source + 3);
    const T root = inverse_root(dot(d, d, smoothing2), kCoincident<T>), y = own ? T(0) : root;
    const T w2 = y * y, w3 = w2 * y;
    const Pull<T> pull(s, d, Vec<T>::at(target + 3), w2);
    (w3 * pull.push).add_to(result);
    result[3] += w3 * pull.radial;
    velocity_term(s, d, w3).add_to(result + 4);
  }
};

// A straight segment's velocity, G (1/|a| + 1/|e|) a x e / (|a||e| + a . e), with a and e from its
// start and its end to the target. Sources hold (start, end, G) and a spare channel.
//
// Beside the segment |a||e| + a . e cancels, so there it is taken as |a x e|^2 / (|a||e| - a . e).
// a x e is measured from the nearer end. On the segment itself, to rounding, the velocity is zero.
template <class T>
struct Segment {
  static constexpr int kTarget = 3, kSource = 8, kResult = 3;
  static constexpr double kFactor = kOverFourPi;

  DEVICE Segment(T, T) {}

  DEVICE void add(T* u, const T* x, const T* source, bool) const {
    constexpr T kOnLine = sizeof(T) == 8 ? T(4e-28) : T(4e-12), least = kLeastNormal<T>;
    const Vec<T> start = Vec<T>::at(source), end = Vec<T>::at(source + 3);
    const Vec<T> a = Vec<T>::at(x) - start, e = Vec<T>::at(x) - end;
    const T a2 = dot(a, a), e2 = dot(e, e), along = dot(a, e);
    const Vec<T> normal = cross(end - start, a2 < e2 ? a : e);
    const T normal2 = dot(normal, normal);
    const T over_a = inverse_root(a2, least), over_e = inverse_root(e2, least);
    const T product = (a2 * over_a) * (e2 * over_e);
    const bool beside = along < 0;
    const T y = inverse_root(beside ? normal2 : product + along, least);
    const T weight = (over_a + over_e) * ((beside ? product - along : T(1)) * y * y);
    const bool on_it = along <= 0 && normal2 <= kOnLine * a2 * e2;
    ((on_it ? T(0) : weight * source[6]) * normal).add_to(u);
  }
};

// The velocity of a plane flow, 2 s x d / r^2, for targets (x) and sources (y, s).
template <class T>
struct PlanarVelocity {
  static constexpr int kTarget = 3, kSource = 6, kResult = 3;
  static constexpr double kFactor = 2 * kOverFourPi;
  T smoothing2;

  DEVICE PlanarVelocity(T smoothing, T) : smoothing2(smoothing * smoothing) {}

  DEVICE void add(T* u, const T* x, const T* source, bool) const {
    const Vec<T> d = Vec<T>::at(x) - Vec<T>::at(source);
    const T y = inverse_root(dot(d, d, smoothing2), kLeastNormal<T>);
    ((y * y) * cross(Vec<T>::at(source + 3), d)).add_to(u);
  }
};

// Its potential, -s ln(1 + |d|^2 / smoothing^2).
template <class T>
struct PlanarPotential {
  static constexpr int kTarget = 3, kSource = 6, kResult = 3;
  static constexpr double kFactor = -kOverFourPi;
  T over_smoothing2;

  DEVICE PlanarPotential(T smoothing, T) : over_smoothing2(1 / (smoothing * smoothing)) {}

  DEVICE void add(T* potential, const T* x, const T* source, bool) const {
    const Vec<T> d = Vec<T>::at(x) - Vec<T>::at(source);
    (log1p(dot(d, d) * over_smoothing2) * Vec<T>::at(source + 3)).add_to(potential);
  }
};

// Each kind's name and its type, for whoever must list them all.
#define VORTEX_EACH_SUM(DO)                                                   \
  DO(velocity, Velocity) DO(potential, Potential) DO(tangent, Tangent)        \
  DO(cotangent, Cotangent) DO(segment, Segment)                               \
  DO(planar_velocity, PlanarVelocity) DO(planar_potential, PlanarPotential)

}  // namespace vortex::cuda
