// From a call's arrays to its kernels' grids and arguments.
//
// A kernel trusts its arguments, and a wrong address on a card spoils the whole process. So every
// shape is checked here, and one that does not fit throws.
#pragma once
#include <cstdint>
#include <stdexcept>
#include <string_view>
#include <variant>
#include <vector>

#include "catalogue.h"

namespace vortex::cuda {

// What any card gives a block with no special request.
constexpr int64_t kSharedBytes = 48 * 1024;
// Counts and indices in the kernels are ints, and a sum of two of them must be one too.
constexpr int64_t kMostCount = int64_t(1) << 30;

// Numbers of `bytes` each, in row-major order.
struct Array {
  void* data;
  std::vector<int64_t> shape;
  int bytes;
};

struct Launch {
  const Kernel& kernel;
  unsigned blocks, threads, shared_bytes;
  std::variant<SumArguments, InverseArguments, TreeArguments> arguments;

  const void* address_of_arguments() const {
    return std::visit([](const auto& either) -> const void* { return &either; }, arguments);
  }
};

inline void require(bool holds, const char* complaint) {
  if (!holds) throw std::invalid_argument(complaint);
}

inline int64_t rounded_up_ratio(int64_t a, int64_t b) { return (a + b - 1) / b; }

// The operands of a sum are the targets, the sources, the smoothing and its change. The first axis
// of each is that of the members, or has length 1 if they all share it.
struct SumOperands {
  const std::vector<Array>& arrays;
  int64_t members, n, m;

  SumOperands(const Kernel& kernel, const std::vector<Array>& arrays, int64_t members)
      : arrays(arrays), members(members) {
    require(arrays.size() == 4, "a sum takes targets, sources, a smoothing and its change");
    for (int k = 0; k < 4; ++k) {
      require(arrays[k].shape.size() == (k < 2 ? 3 : 1), "an array has the wrong number of axes");
      require(arrays[k].shape[0] == members || arrays[k].shape[0] == 1, "the members do not broadcast");
    }
    require(arrays[0].shape[2] == kernel.target_width && arrays[1].shape[2] == kernel.source_width,
            "an array has the wrong number of channels");
    n = arrays[0].shape[1], m = arrays[1].shape[1];
  }

  const void* data(int k) const { return arrays[k].data; }
  // From one member's numbers to the next's.
  long long stride(int k) const {
    const auto& shape = arrays[k].shape;
    return shape[0] == 1 ? 0 : k < 2 ? shape[1] * shape[2] : 1;
  }
};

inline bool is_aligned(const void* data) { return reinterpret_cast<uintptr_t>(data) % 16 == 0; }

inline Launch sum_launch(const Kernel& kernel, const std::vector<Array>& operands,
                         const Array& parts, int threads, bool same) {
  require(parts.shape.size() == 4, "an array has the wrong number of axes");
  const int64_t members = parts.shape[0], shares = parts.shape[1];
  const SumOperands in(kernel, operands, members);
  const int64_t n = in.n, m = in.m;
  require(parts.shape[3] == kernel.result_width, "an array has the wrong number of channels");
  require(parts.shape[2] == n, "the result must have a row for each target");
  require(is_aligned(in.data(1)), "the sources are not aligned");
  require(threads > 0 && threads <= kMostThreads, "a block cannot have so many threads");
  const int64_t lanes = rounded_up_ratio(n, kernel.targets);
  require(n < kMostCount && m + shares < kMostCount && members * shares * lanes < kMostCount,
          "the sum is too large for one launch");

  const SumArguments arguments{
      in.data(0), in.data(1), in.data(2), in.data(3), parts.data,
      in.stride(0), in.stride(1), in.stride(2), in.stride(3),
      unsigned(members), unsigned(shares), unsigned(lanes), int(n), int(m), same};
  const unsigned blocks = rounded_up_ratio(members * shares * lanes, threads);
  return {kernel, blocks, unsigned(threads), 0, arguments};
}

inline Launch inverse_launch(const Kernel& kernel, const std::vector<Array>& operands,
                             const Array& inverses) {
  require(operands.size() == 1 && operands[0].shape == inverses.shape &&
              inverses.shape.size() == 3 && inverses.shape[1] == inverses.shape[2],
          "an inverse takes one batch of square matrices, and gives another");
  const int64_t members = inverses.shape[0], n = inverses.shape[1];
  const int64_t row_and_column = 2 * n * kernel.bytes, matrix = n * n * kernel.bytes;
  require(members < kMostCount && row_and_column <= kSharedBytes,
          "the matrices are too large for one launch");
  const bool fits = row_and_column + matrix <= kSharedBytes;
  return {kernel, unsigned(n ? members : 0), kMostThreads, unsigned(row_and_column + fits * matrix),
          InverseArguments{operands[0].data, inverses.data, int(n), fits}};
}

inline const Kernel& named(std::string_view name) {
  const auto found = catalogue().find(name);
  require(found != catalogue().end(), "there is no such kernel");
  return found->second;
}

inline TreeArguments tree_layout(const Kernel& kernel, int64_t n, int64_t m) {
  require(kernel.tree.has_value(), "this kind of sum has no tree");
  require(n > 0 && m > 0 && n < kMostCount && m < kMostCount, "a tree cannot hold so many points");
  return laid_out(*kernel.tree, n, m);
}

// The results are the sums, the report and the scratch. With two sides the sums at the sources
// follow those at the targets.
inline std::vector<Launch> tree_launches(const Kernel& kernel, const std::vector<Array>& operands,
                                         const std::vector<Array>& results, double tolerance, bool same) {
  using Shape = std::vector<int64_t>;
  require(results.size() == 3 && results[0].shape.size() == 3, "a tree gives sums, a report and its scratch");
  const Array &sums = results[0], &report = results[1], &scratch = results[2];
  const SumOperands in(kernel, operands, sums.shape[0]);
  TreeArguments a = tree_layout(kernel, in.n, in.m);
  const int64_t rows = in.n + (kernel.tree->sides == 2 ? in.m : 0), width = kernel.result_width;
  require(sums.shape == Shape{in.members, rows, width} && report.shape == Shape{in.members, 3},
          "a result of the tree has the wrong shape");
  require(scratch.shape == Shape{in.members, a.scratch_stride / kernel.bytes} && is_aligned(scratch.data),
          "the scratch does not fit the tree");
  require(is_aligned(in.data(0)) && is_aligned(in.data(1)), "the points are not aligned");
  require(!same || in.n == in.m, "the targets cannot be the sources");

  a.targets.given = in.data(0), a.sources.given = in.data(1);
  a.targets.given_stride = in.stride(0), a.sources.given_stride = in.stride(1);
  a.smoothing = in.data(2), a.change = in.data(3);
  a.smoothing_stride = in.stride(2), a.change_stride = in.stride(3);
  a.targets.results = sums.data;
  a.sources.results = static_cast<char*>(sums.data) + in.n * width * kernel.bytes;
  a.targets.result_stride = a.sources.result_stride = rows * width;
  a.scratch = scratch.data, a.report = report.data, a.tolerance = tolerance, a.same = same;

  std::vector<Launch> launches;
  for (const Stage& stage : stages(*kernel.tree, a)) {
    require(in.members * stage.blocks() < kMostCount, "the sum is too large for one launch");
    const std::string kind = stage.is_alike_for_all_kinds() ? stage.name : stage.name + "_" + kernel.kind;
    launches.push_back({named(kind + "_" + kernel.precision + "_tree"), unsigned(in.members * stage.blocks()),
                        stage.threads, stage.shared_bytes, stage.arguments});
  }
  return launches;
}

// The launches of one call, in their order. A sum with a tolerance goes by the tree. A launch has no
// blocks if the result is empty.
inline std::vector<Launch> plan(std::string_view name, const std::vector<Array>& operands,
                                const std::vector<Array>& results, int threads, double tolerance, bool same) {
  const Kernel& kernel = named(name);
  require(kernel.form != Kernel::kStageOfATree, "a stage of a tree cannot be launched alone");
  for (const auto* arrays : {&operands, &results})
    for (const Array& array : *arrays)
      require(array.bytes == kernel.bytes, "an array is not in the kernel's precision");
  if (tolerance > 0) return tree_launches(kernel, operands, results, tolerance, same);
  require(results.size() == 1, "there must be one result");
  return {kernel.form == Kernel::kSum ? sum_launch(kernel, operands, results[0], threads, same)
                                      : inverse_launch(kernel, operands, results[0])};
}

// Runs one block of a launch on the calling thread.
inline void run_on_cpu(const Launch& launch, unsigned block, bool backwards = false) {
  std::vector<char> shared(launch.shared_bytes);
  launch.kernel.on_cpu(launch.address_of_arguments(),
                       Block{block, launch.threads, shared.data(), backwards});
}

}  // namespace vortex::cuda
