// Runs the tree as a card does: the card's own half of machine.h, with a thread for each of a block's.
//
// The build for a CPU plays a block's threads in turn, so a barrier that is missing cannot show
// there. Here the thread sanitizer sees it. It prints the launches, or the first sum that is wrong.
#include <pthread.h>

#include <atomic>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <random>
#include <thread>

// What CUDA gives a kernel.
struct Index { unsigned x; };
thread_local Index threadIdx, blockIdx;
Index blockDim;
pthread_barrier_t barrier;
std::atomic<int> votes;
struct double2 { double x, y; };
struct float2 { float x, y; };
struct float4 { float x, y, z, w; };
void __syncthreads() { pthread_barrier_wait(&barrier); }
int __syncthreads_or(int vote) {
  const int before = votes;
  __syncthreads(), votes += vote, __syncthreads();
  const bool any = votes != before;
  return __syncthreads(), any;
}
template <class V> V __ldg(const V* p) { return *p; }
template <class N> void atomicAdd(N* total, N more) { __atomic_fetch_add(total, more, __ATOMIC_RELAXED); }
float __int_as_float(int bits) { float a; return std::memcpy(&a, &bits, sizeof a), a; }
double cospi(double a) { return std::cos(M_PI * a); }
namespace vortex::cuda { double memory[48 * 1024 / sizeof(double)]; }
#define __CUDACC__
#define __device__
#define __shared__
#define __forceinline__ inline
#define asm(...) y = 1 / std::sqrt(a)

#include "host/tree_launch.h"

using namespace vortex::cuda;

int launches = 0;

void launch(const Stage& stage, void (*kernel)(const TreeArguments&, const Block&)) {
  pthread_barrier_init(&barrier, nullptr, blockDim.x = stage.threads);
  std::vector<std::thread> threads;
  for (unsigned k = 0; k < stage.threads; ++k)
    threads.emplace_back([&, k] {
      for (threadIdx.x = k; blockIdx.x < stage.blocks(); ++blockIdx.x) kernel(stage.arguments, {}), __syncthreads();
    });
  for (std::thread& thread : threads) thread.join();
  pthread_barrier_destroy(&barrier), ++launches;
}

// On a wavy line, whose small grids serve even these few points.
template <class Pair>
void try_tree(int n, int m) {
  std::minstd_rand random;
  auto rows = [&](int count, int width) {
    std::vector<double> values(count * width);
    for (double& value : values) value = std::uniform_real_distribution<double>(-1, 1)(random);
    for (int i = 0; i < count; ++i) values[i * width + 1] *= 1e-3, values[i * width + 2] = 0;
    return values;
  };
  const TreeSizes sizes = TreeSizes::of<double, Pair>();
  TreeArguments a = laid_out(sizes, n, m);
  std::vector<double> targets = rows(n, Pair::kTarget), sources = rows(m, Pair::kSource);
  std::vector<double> results((n + m) * Pair::kResult), scratch(a.scratch_stride / 8);
  double smoothing = 0.05, report[3];
  a.targets.given = targets.data(), a.sources.given = sources.data(), a.smoothing = a.change = &smoothing;
  a.targets.results = results.data(), a.sources.results = &results[n * Pair::kResult];
  a.scratch = scratch.data(), a.report = report, a.tolerance = 1e-3;
  for (const Stage& stage : stages(sizes, a))
    launch(stage, stage.name == "split"    ? split<double>
                  : stage.name == "pick"   ? pick<double>
                  : stage.name == "sample" ? sample<double, Pair>
                  : stage.name == "spread" ? spread<double, Pair>
                  : stage.name == "walk"   ? walk<double, Pair>
                                           : judge<double, Pair>);
  // It has met its own check, and not by summing directly.
  if (!report[2] && report[1] < 0.9 * sizes.sides * n * m) return;
  std::printf("%d x %d points: %g attempts, %g pairs, direct %g", n, m, report[0], report[1], report[2]);
  std::exit(1);
}

int main() {
  try_tree<Tangent<double>>(128, 8300), try_tree<Cotangent<double>>(640, 500);
  std::printf("%d", launches);
}
