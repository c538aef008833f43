// Every kernel by its name, with the shapes that it takes and its build for a CPU.
#pragma once
#include <map>
#include <optional>
#include <string>

#include "../inverse.h"
#include "../sums.h"
#include "tree_launch.h"

namespace vortex::cuda {

struct Kernel {
  enum Form { kSum, kInverse, kStageOfATree };

  std::string kind, precision, variant;  // such as velocity, float64 and 4
  Form form;
  int bytes;  // of one number
  // Runs one block on the calling thread.
  void (*on_cpu)(const void* arguments, const Block&);
  // Of a sum: the targets of one thread, the channels of a target, a source and a result, and its
  // tree if it has one.
  int targets = 0, target_width = 0, source_width = 0, result_width = 0;
  std::optional<TreeSizes> tree = {};

  std::string ending() const { return "_" + precision + "_" + variant; }
  std::string name() const { return kind + ending(); }
};

using Catalogue = std::map<std::string, Kernel, std::less<>>;

template <class Arguments, void (*kernel)(const Arguments&, const Block&)>
void untyped(const void* arguments, const Block& block) {
  kernel(*static_cast<const Arguments*>(arguments), block);
}

template <class T, class... Sizes>
void add_kernel(Catalogue& catalogue, const char* kind, const std::string& variant, Kernel::Form form,
                decltype(Kernel::on_cpu) on_cpu, Sizes... sizes) {
  const Kernel kernel{kind, sizeof(T) == 8 ? "float64" : "float32", variant, form, sizeof(T), on_cpu, sizes...};
  catalogue[kernel.name()] = kernel;
}

// Adds what one build of kernels.cu holds, under the same names.
template <class T, int kTargets>
void add_direct_build(Catalogue& catalogue) {
  const std::string variant = std::to_string(kTargets);
  std::map<std::string, std::optional<TreeSizes>> trees;
#define ADD(kind, Pair) trees[#kind] = TreeSizes::of<T, Pair<T>>();
  VORTEX_EACH_TREE_SUM(ADD)
#undef ADD
#define ADD(kind, Pair)                                                                                \
  add_kernel<T>(catalogue, #kind, variant, Kernel::kSum, untyped<SumArguments, sum<T, Pair<T>, kTargets>>, \
                kTargets, Pair<T>::kTarget, Pair<T>::kSource, Pair<T>::kResult, trees[#kind]);
  VORTEX_EACH_SUM(ADD)
#undef ADD
  add_kernel<T>(catalogue, "inverse", variant, Kernel::kInverse, untyped<InverseArguments, invert<T>>);
}

// And what one of tree.cu does.
template <class T>
void add_tree_build(Catalogue& catalogue) {
  auto add = [&](const char* kind, auto on_cpu) {
    add_kernel<T>(catalogue, kind, "tree", Kernel::kStageOfATree, on_cpu);
  };
#define STAGE(stage, kind, Pair) add(#stage "_" #kind, untyped<TreeArguments, stage<T, Pair<T>>>);
#define ADD(...) \
  STAGE(sample, __VA_ARGS__) STAGE(spread, __VA_ARGS__) STAGE(walk, __VA_ARGS__) STAGE(judge, __VA_ARGS__)
  VORTEX_EACH_TREE_SUM(ADD)
#undef ADD
#undef STAGE
  add("split", untyped<TreeArguments, split<T>>);
  add("pick", untyped<TreeArguments, pick<T>>);
}

inline const Catalogue& catalogue() {
  static const Catalogue all = [] {
    Catalogue found;
    add_direct_build<double, 2>(found), add_direct_build<double, 4>(found), add_tree_build<double>(found);
    add_direct_build<float, 2>(found), add_direct_build<float, 4>(found), add_tree_build<float>(found);
    return found;
  }();
  return all;
}

}  // namespace vortex::cuda
