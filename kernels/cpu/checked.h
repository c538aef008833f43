// The tree, held to its tolerance as checking.h describes.
#pragma once
#include "checking.h"
#include "derived.h"
#include "direct.h"
#include "fast.h"

namespace vortex {

// The direct sum at some of the targets. Tiles of sources are added up in double precision.
template <class T, class Workers>
std::vector<double> sum_at(const Loops<T>& loops, Sum sum, const Problem<T>& p,
                           const std::vector<int64_t>& picks, Workers workers) {
  constexpr int64_t kTile = 2048, kShares = 64;
  const int64_t count = picks.size(), m = p.sources.size();
  const int inputs = p.targets.width, width = kChannels[sum].result;
  const Blocks shares(m, kShares);
  std::vector<T> rows;
  for (int64_t i : picks) rows.insert(rows.end(), p.targets[i], p.targets[i] + inputs);
  std::vector<double> sums(kShares * count * width), total(count * width);
  workers.each(kShares, [&](int64_t share) {
    // The derivatives of points on themselves leave out each one's own term, so those go singly.
    const int64_t group = p.same && leaves_out_self(sum) ? 1 : count;
    for (int64_t k = 0; k < count; k += group) {
      Columns<T> columns(&rows[inputs * k], group, inputs, width);
      for (int64_t j = shares.first(share), end = shares.first(share + 1); j < end; j += kTile) {
        std::fill(columns.results.begin(), columns.results.end(), T(0));
        loops.sum[sum](
            columns.block(p, 0, group, p.sources[j], std::min(kTile, end - j), picks[k] - j));
        columns.add_results(width, &sums[(share * count + k) * width]);
      }
    }
  });
  for (size_t k = 0; k < sums.size(); ++k) total[k % total.size()] += sums[k];
  return total;
}

// Some targets by their original index, the count that each stands for, and the direct sum there.
struct Sample {
  std::vector<int64_t> picks;
  std::vector<double> weights, values;

  Sample() = default;
  // Of results in rows of `width` channels. A second side on the same points counts as much.
  template <class T>
  Sample(int width, const Exposed& one, const T* results, const Exposed* two = nullptr, const T* others = nullptr) {
    const int n = one.order.size();
    auto measure = [&](int i, int c) -> double {
      const Exposed* side = c < kMeasures ? &one : two;
      if (!side) return 0;
      if (c % kMeasures == 2) return size_of((side == two ? others : results) + width * one.order[i], 3);
      return c % kMeasures ? side->exposures[i].steep : side->exposures[i].flat;
    };
    std::vector<Stretch> stretches;
    for (int s = 0; s < kStretches; ++s)
      stretches.push_back(Stretch::of(Stretch::first(s, n), Stretch::first(s + 1, n), measure));
    for (int k = 0; k < std::min(kSamples, n); ++k) {
      const Pick pick = picked(k, n, stretches.data(), measure);
      picks.push_back(one.order[pick.place]), weights.push_back(pick.weight);
    }
  }

  // The error over the size, for vectors found(i) at all n targets and exact(k) at the picks.
  template <class Found, class Exact>
  double misfit(int64_t n, int width, Found found, Exact exact) const {
    Squares sums{};
    for (int c = 0; c < width; ++c) {
      for (int64_t i = 0; i < n; ++i) sums.whole += std::pow(double(found(i, c)), 2);
      for (size_t k = 0; k < picks.size(); ++k) sums.add(found(picks[k], c), exact(k, c), weights[k]);
    }
    return sums.misfit();
  }
};

// Tightens the aim of attempt(aim), which gives its misfit, and says whether that met the tolerance.
template <class T, class Attempt>
bool tighten(double tolerance, double aim, Attempt attempt) {
  for (int k = 0; is_worth_trying<T>(aim, k); ++k)
    if (meets(tolerance, attempt(aim), aim)) return true;
  return false;
}

template <class T, class Workers>
Exposed by_tree(const Loops<T>& loops, Sum sum, const Problem<T>& p, double aim, Workers workers, T* out) {
  return FastSum<T, Workers>(loops, sum, p, aim, workers).run(out);
}

// The velocity, the potential or the tangent.
template <class T, class Workers>
bool checked_fast_sum(const Loops<T>& loops, Sum sum, const Problem<T>& p, double tolerance,
                      Workers workers, T* out) {
  const int64_t n = p.targets.size();
  auto tangent = [&](double aim) {
    std::vector<T> moments(18 * n);
    const Exposed pushed = by_tree(loops, kMoments, plain(p, p.targets, p.sources), aim, workers, moments.data());
    Exposed exposed = by_tree(loops, kDipole, dipoles(p), aim, workers, out);
    const double change = p.smoothing2 > 0 ? std::abs(p.smoothing2_tangent) / std::sqrt(4 * p.smoothing2) : 0;
    for (int64_t i = 0; i < n; ++i) {
      add_pushed(&moments[18 * i], p.targets[i] + 3, p.smoothing2_tangent, out + 3 * i);
      const double move = size_of(p.targets[exposed.order[i]] + 3, 3) + change;
      exposed.exposures[i].steep += move * pushed.exposures[i].steep;
    }
    return exposed;
  };
  Sample exact;
  return tighten<T>(tolerance, tolerance * (sum == kTangent ? kDerived : 1), [&](double aim) {
    const Exposed exposed = sum == kTangent ? tangent(aim) : by_tree(loops, sum, p, aim, workers, out);
    if (exact.picks.empty()) {
      exact = Sample(3, exposed, out);
      exact.values = sum_at(loops, sum, p, exact.picks, workers);
    }
    return exact.misfit(n, 3, [&](int64_t i, int c) { return out[3 * i + c]; },
                        [&](int64_t k, int c) { return exact.values[3 * k + c]; });
  });
}

// One side of the cotangent: rows (x, g) in the field of rows (y, s). Each gets the gradient of
// g . u by x and by the smoothing, and then u itself.
template <class T>
struct Side {
  const Rows<T>& rows;
  Problem<T> problem;
  std::vector<T> found;
  Sample exact;

  template <class M, class Result>
  void fill(const M* moments, int64_t i, Result* seven) const {
    std::copy_n(pulled(moments, rows[i] + 3).begin(), 4, seven);
    std::copy_n(moments, 3, seven + 4);
  }

  template <class Workers>
  Exposed run(const Loops<T>& loops, double aim, Workers workers) {
    std::vector<T> moments(18 * rows.size());
    Exposed exposed = by_tree(loops, kMoments, problem, aim, workers, moments.data());
    found.resize(7 * rows.size());
    for (int64_t i = 0; i < rows.size(); ++i) {
      fill(&moments[18 * i], i, &found[7 * i]);
      exposed.exposures[i].steep *= size_of(rows[exposed.order[i]] + 3, 3);
    }
    return exposed;
  }

  template <class Workers>
  void take(const Loops<T>& loops, const Sample& sample, Workers workers) {
    const auto direct = sum_at(loops, kMoments, problem, sample.picks, workers);
    exact = sample, exact.values.resize(7 * sample.picks.size());
    for (size_t k = 0; k < sample.picks.size(); ++k) fill(&direct[18 * k], sample.picks[k], &exact.values[7 * k]);
  }

  // Of some channels, with those of another side on the same points added.
  double error(int first, int width, const Side* plus = nullptr) const {
    return exact.misfit(
        rows.size(), width,
        [&](int64_t i, int c) { return found[7 * i + first + c] + (plus ? plus->found[7 * i + c] : 0); },
        [&](int64_t k, int c) {
          return exact.values[7 * k + first + c] + (plus ? plus->exact.values[7 * k + c] : 0);
        });
  }
};

// The sum of g . u[s](x) equals that of s . u[g](y), so the sources' side is the same sum with the
// roles exchanged. It writes as `cotangent_sum` does.
template <class T, class Workers>
bool checked_fast_cotangent(const Loops<T>& loops, const Problem<T>& p, double tolerance,
                            Workers workers, T* out) {
  Side<T> x{p.targets, plain(p, p.targets, p.sources)}, y{p.sources, plain(p, p.sources, p.targets)};
  const bool met = tighten<T>(tolerance, tolerance * kDerived, [&](double aim) {
    const Exposed at_x = x.run(loops, aim, workers), at_y = y.run(loops, aim, workers);
    if (x.exact.picks.empty()) {
      x.take(loops, Sample(7, at_x, x.found.data(), p.same ? &at_y : nullptr, y.found.data()), workers);
      y.take(loops, p.same ? x.exact : Sample(7, at_y, y.found.data()), workers);
    }
    const double together = p.same ? x.error(0, 3, &y) : 0;
    return worse(worse(x.error(0, 3), x.error(3, 1)), worse(worse(y.error(0, 3), y.error(4, 3)), together));
  });
  const int64_t n = p.targets.size();
  for (int64_t i = 0; met && i < n; ++i) std::copy_n(&x.found[7 * i], 4, out + 4 * i);
  for (int64_t j = 0; met && j < p.sources.size(); ++j) {
    std::copy_n(&y.found[7 * j], 3, out + 4 * n + 6 * j);
    std::copy_n(&y.found[7 * j + 4], 3, out + 4 * n + 6 * j + 3);
  }
  return met;
}

}  // namespace vortex
