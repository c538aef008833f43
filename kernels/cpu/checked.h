// The tree, held to its tolerance by a direct sum at a sample of the targets.
//
// The tree's error is a share of the terms, and these may nearly cancel: a smooth curve hardly moves
// itself. So no rule chosen beforehand can bound the error as a share of the result.
#pragma once
#include <limits>

#include "direct.h"
#include "fast.h"

namespace vortex {

constexpr int64_t kSamples = 192;
// The sample's error must be this far within the tolerance, since it only estimates the whole.
constexpr double kMargin = 3;
constexpr int kAttempts = 3;

// The direct sum at some of the targets. Tiles of sources are added up in double precision.
template <class T, class Workers>
std::vector<double> sum_at(const Loops<T>& loops, Sum sum, const Problem<T>& p,
                           const std::vector<int64_t>& picks, Workers workers) {
  constexpr int64_t kTile = 2048, kShares = 64;
  const int64_t count = picks.size(), m = p.sources.size();
  const int width = kChannels[sum].result;
  const Blocks shares(m, kShares);
  std::vector<T> rows;
  for (int64_t i : picks) rows.insert(rows.end(), p.targets[i], p.targets[i] + 3);
  std::vector<double> sums(kShares * count * width), total(count * width);
  workers.each(kShares, [&](int64_t share) {
    // The derivatives of points on themselves leave out each one's own term, so those go singly.
    const int64_t group = p.same && leaves_out_self(sum) ? 1 : count;
    for (int64_t k = 0; k < count; k += group) {
      Columns<T> columns(&rows[3 * k], group, 3, width);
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

// The sample's error over its size, in the worst group of channels that have one unit.
template <class T>
double sampled_error(Sum sum, const T* found, int64_t n, const std::vector<int64_t>& picks,
                     const std::vector<double>& exact) {
  const int width = kChannels[sum].result;
  double worst = 0;
  for (int first = 0; first < width; first += first < 9 ? 3 : 9) {
    double error = 0, sample = 0, whole = 0;
    for (int c = first; c < (first < 9 ? first + 3 : width); ++c) {
      for (int64_t i = 0; i < n; ++i) whole += double(found[i * width + c]) * found[i * width + c];
      for (size_t k = 0; k < picks.size(); ++k) {
        const double value = exact[k * width + c], miss = found[picks[k] * width + c] - value;
        error += miss * miss, sample += value * value;
      }
    }
    const double size = std::min(sample, whole * picks.size() / n);
    if (error != 0) worst = std::max(worst, size > 0 ? std::sqrt(error / size) : INFINITY);
  }
  return worst;
}

// Says whether it reached the tolerance. If not, the direct sum is as quick, or the only way.
template <class T, class Workers>
bool checked_fast_sum(const Loops<T>& loops, Sum sum, const Problem<T>& p, double tolerance,
                      Workers workers, T* out) {
  const int64_t n = p.targets.size();
  const int width = kChannels[sum].result;
  std::vector<int64_t> picks;
  std::vector<double> exact;
  double aim = tolerance;
  for (int attempt = 0; attempt < kAttempts && aim > std::numeric_limits<T>::epsilon(); ++attempt) {
    FastSum<T, Workers> tree(loops, sum, p, aim, workers);
    tree.run(out);
    if (picks.empty()) {
      picks = tree.sample(std::min(kSamples, n));
      exact = sum_at(loops, sum, p, picks, workers);
    }
    const double excess = kMargin * sampled_error(sum, out, n, picks, exact) / tolerance;
    if (excess <= 1) return true;
    aim /= 4 * excess;
  }
  std::fill(out, out + n * width, T(0));
  return false;
}

}  // namespace vortex
