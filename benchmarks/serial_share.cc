// The share of a tree sum that more threads cannot shorten: what lies outside its parallel loops,
// and the longest task of each. benchmarks/threads.py builds it.
#include <chrono>
#include <cstdio>
#include <cstdlib>

#include "../kernels/cpu/checked.h"

double now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

// Runs the tasks one by one, and adds up the time that other threads could have taken over.
struct Stopwatch {
  double* shareable;

  template <class Task>
  void each(int64_t tasks, Task task) const {
    double longest = 0;
    for (int64_t k = 0; k < tasks; ++k) {
      const double start = now();
      task(k);
      const double seconds = now() - start;
      *shareable += seconds, longest = std::max(longest, seconds);
    }
    *shareable -= longest;
  }
};

// Reads rows of a point and its strength from stdin, for a geometry of about unit size.
int main(int, char** arguments) {
  using namespace vortex;
  const double start = now(), smoothing = std::atof(arguments[1]);
  Problem<double> p{{{}, 3}, {{}, 6}, smoothing * smoothing, 0, true};
  for (double row[6]; std::fread(row, sizeof row, 1, stdin);) {
    p.targets.values.insert(p.targets.values.end(), row, row + 3);
    p.sources.values.insert(p.sources.values.end(), row, row + 6);
  }
  std::vector<double> out(p.targets.values.size());
  double shareable = 0;
  checked_fast_sum(VORTEX_LOOP_SET.f64, kVelocity, p, 1e-4, Stopwatch{&shareable}, out.data());
  std::printf("%g\n", 1 - shareable / (now() - start));
}
