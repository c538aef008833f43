// Runs every kernel's build for a CPU on arrays of exactly their sizes, for the sanitizers to watch.
//
// Each must write all of its result, and give the same bits when its blocks and threads go in the
// reverse order. It prints the count of launches, or the first that fails.
#include <cstdio>
#include <cstdlib>
#include <list>
#include <random>

#include "host/launch.h"

using namespace vortex::cuda;

int launches = 0;

template <class T>
struct Arrays {
  std::list<std::vector<T>> kept;
  std::minstd_rand random;

  Array make(const std::vector<int64_t>& shape) {
    int64_t size = 1;
    for (int64_t length : shape) size *= length;
    std::vector<T>& values = kept.emplace_back(size);
    for (T& value : values) value = std::uniform_real_distribution<T>(0.1, 1)(random);
    return {values.data(), shape, sizeof(T)};
  }

  // With a tolerance, the last results are a tree's report and its scratch, which starts as junk.
  void check(const Kernel& kernel, const std::vector<Array>& operands,
             const std::vector<int64_t>& shape, int threads, bool same, double tolerance = 0) {
    std::vector<T> found[2];
    for (bool backwards : {false, true}) {
      std::vector<Array> results{make(shape)};
      std::vector<T>& values = kept.back();
      std::fill(values.begin(), values.end(), NAN);
      if (tolerance > 0) {
        const TreeArguments layout = tree_layout(kernel, operands[0].shape[1], operands[1].shape[1]);
        results.push_back(make({shape[0], 3}));
        results.push_back(make({shape[0], layout.scratch_stride / kernel.bytes}));
      }
      for (const Launch& launch : plan(kernel.name(), operands, results, threads, tolerance, same)) {
        for (unsigned k = 0; k < launch.blocks; ++k)
          run_on_cpu(launch, backwards ? launch.blocks - 1 - k : k, backwards);
        ++launches;
      }
      found[backwards] = values;
    }
    // A NaN that was left equals nothing.
    if (found[0] == found[1]) return;
    std::printf("%s fails for a result of shape", kernel.name().c_str());
    for (int64_t length : shape) std::printf(" %ld", long(length));
    std::exit(1);
  }
};

template <class T>
void try_sum(const Kernel& kernel, int threads, int n, int m, int members, int shares) {
  Arrays<T> arrays;
  // Operands take turns at being shared by the members.
  auto own = [&](int turn) { return (n + m + turn) % 2 ? members : 1; };
  arrays.check(kernel,
               {arrays.make({own(0), n, kernel.target_width}), arrays.make({own(1), m, kernel.source_width}),
                arrays.make({own(0)}), arrays.make({own(1)})},
               {members, shares, n, kernel.result_width}, threads, n == m);
}

template <class T>
void try_sums(const Kernel& kernel) {
  for (int threads : {64, 128, 256}) {
    const int full = threads * kernel.targets;
    for (int n : {0, 1, 2, threads - 1, threads, threads + 1, full - 1, full, full + 1})
      for (int m : {0, 1, 5}) try_sum<T>(kernel, threads, n, m, 1, 1), try_sum<T>(kernel, threads, n, m, 2, 3);
  }
  for (int m : {2, 3, 4, 7, 8, 9, kSourcesARun - 1, kSourcesARun, kSourcesARun + 1})
    for (int shares : {1, 2, 10}) try_sum<T>(kernel, 64, m < 10 ? m : 3, m, 3, shares);
  try_sum<T>(kernel, 64, 5, 5, 0, 1);
}

// Around a leaf, a sample, a power of two of leaves and a second tier. The points lie near a line,
// so that boxes have grids. The last tolerance cannot be met.
template <class T>
void try_trees(const Kernel& kernel) {
  const std::pair<int, int> sizes[] = {{1, 1}, {2, 65}, {63, 63}, {64, 129}, {191, 2}, {193, 193}, {513, 320}, {5, 8257}};
  for (auto [n, m] : sizes)
    for (double tolerance : {1e-3, sizeof(T) == 8 ? 1e-15 : 1e-7}) {
      Arrays<T> arrays;
      auto thin = [&](int members, int count, int width) {
        const Array rows = arrays.make({members, count, width});
        for (int i = 0; i < members * count; ++i)
          arrays.kept.back()[i * width + 1] *= 1e-3, arrays.kept.back()[i * width + 2] = 0;
        return rows;
      };
      arrays.check(kernel,
                   {thin(1 + n % 2, n, kernel.target_width), thin(1 + m % 2, m, kernel.source_width),
                    arrays.make({2}), arrays.make({1})},
                   {2, n + (kernel.tree->sides - 1) * m, kernel.result_width}, 0, n == m, tolerance);
    }
}

// Around the tile of threads, the end of shared memory in each precision, and the block's size.
template <class T>
void try_inverses(const Kernel& kernel) {
  for (int n : {0, 1, 2, 7, 8, 9, 31, 32, 33, 77, 78, 96, 109, 110, 257})
    for (int members : {0, n < 100 ? 2 : 1}) {
      Arrays<T> arrays;
      const Array matrices = arrays.make({members, n, n});
      for (int k = 0; k < members * n; ++k) arrays.kept.back()[k * n + k % n] += n;
      arrays.check(kernel, {matrices}, matrices.shape, 0, false);
    }
}

int main() {
  for (const auto& [name, kernel] : catalogue()) {
    const bool wide = kernel.bytes == 8, is_first = kernel.variant == "2";
    if (kernel.form == Kernel::kSum) wide ? try_sums<double>(kernel) : try_sums<float>(kernel);
    if (kernel.tree && is_first) wide ? try_trees<double>(kernel) : try_trees<float>(kernel);
    if (kernel.form == Kernel::kInverse && is_first) wide ? try_inverses<double>(kernel) : try_inverses<float>(kernel);
  }
  std::printf("%d", launches);
}
