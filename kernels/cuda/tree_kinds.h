// What the tree must know of each kind of sum, beside its pair.
#pragma once
#include "checking.h"
#include "pairs.h"
#include "tree.h"

namespace vortex::cuda {

// A card interpolates among the sources alone, and the CPU among the targets too. So the same grids
// err less here, and the first aim can be this much looser.
constexpr double kOneSided = 4;

// A sum that is linear in its sources' strengths. A grid's points are then sources like any other.
template <class T, class Pair>
struct ByStrengths {
  using Near = Pair;  // for the points of a box
  using Far = Pair;   // for those of its grid
  // With two sides, the sources also get the sum over the targets.
  static constexpr int kSides = 1;
  static constexpr bool kLeavesOutOwn = false;
  static constexpr double kFirstAim = kOneSided;  // as a share of the tolerance

  // The channels of a grid's point after its position, from a source's row.
  static DEVICE void carried(const T* source, T* into) {
    UNROLLED for (int c = 0; c < 3; ++c) into[c] = source[3 + c];
  }
  static DEVICE Mass<T> mass(const T* carried) { return {size_of(carried, 3), 0, 0}; }
  // The sizes of a box's terms at a target: those over r^2, and those over r^3.
  static DEVICE T flat(const Mass<T>& mass) { return mass.strength; }
  static DEVICE T steep(const Mass<T>& mass, const T* /* target */, T /* smoothing's change */) {
    return mass.strength;
  }
};

template <class T, class Pair>
struct TreeKind : ByStrengths<T, Pair> {};

template <class T>
struct TreeKind<T, Tangent<T>> : ByStrengths<T, Tangent<T>> {
  using Far = TangentOfDipoles<T>;
  static constexpr bool kLeavesOutOwn = true;
  static constexpr double kFirstAim = kOneSided * kDerived;

  static DEVICE void carried(const T* source, T* into) {
    UNROLLED for (int c = 0; c < 3; ++c) {
      into[c] = source[3 + c], into[3 + c] = source[9 + c];
      UNROLLED for (int k = 0; k < 3; ++k) into[6 + 3 * k + c] = source[3 + c] * source[6 + k];
    }
  }
  static DEVICE Mass<T> mass(const T* carried) {
    return {size_of(carried, 3), size_of(carried + 3, 3), size_of(carried + 6, 9)};
  }
  static DEVICE T flat(const Mass<T>& mass) { return mass.change; }
  static DEVICE T steep(const Mass<T>& mass, const T* target, T change) {
    return mass.dipole + mass.strength * (size_of(target + 3, 3) + fabs(change));
  }
};

// The sum of g . u[s](x) equals that of s . u[g](y), so the sources' side is the same sum with the
// roles exchanged.
template <class T>
struct TreeKind<T, Cotangent<T>> : ByStrengths<T, Cotangent<T>> {
  static constexpr int kSides = 2;
  static constexpr bool kLeavesOutOwn = true;
  static constexpr double kFirstAim = kOneSided * kDerived;

  static DEVICE T steep(const Mass<T>& mass, const T* target, T) { return mass.strength * size_of(target + 3, 3); }
};

// The kinds that have a tree, as in VORTEX_EACH_SUM.
#define VORTEX_EACH_TREE_SUM(DO) \
  DO(velocity, Velocity) DO(potential, Potential) DO(tangent, Tangent) DO(cotangent, Cotangent)

}  // namespace vortex::cuda
