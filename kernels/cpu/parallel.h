// A parallel loop on XLA's own threads.
#pragma once
#include <algorithm>
#include <atomic>
#include <functional>
#include <memory>
#include <new>
#include <thread>

#include "xla/ffi/api/ffi.h"

namespace vortex {

class Workers {
 public:
  Workers() = default;
  explicit Workers(xla::ffi::ThreadPool* pool)
      : pool_(pool), count_(std::max<int64_t>(1, pool->num_threads())) {}

  int64_t count() const { return count_; }

  Workers at_most(double count) const {
    Workers fewer = *this;
    fewer.count_ = int64_t(std::clamp(count, 1.0, double(count_)));
    return fewer;
  }

  // As many workers as this many pair interactions repay the waking of.
  Workers worth(double pairs) const { return at_most(pairs / 2e4); }

  // The caller takes tasks too, so a busy pool delays the loop but cannot deadlock it.
  // Tasks begin in their order, so one may wait for an earlier one.
  void each(int64_t tasks, const std::function<void(int64_t)>& task) const {
    struct Progress {
      std::atomic<int64_t> next{0}, done{0};
      std::atomic<bool> out_of_memory{false};
    };
    auto progress = std::make_shared<Progress>();
    auto work = [progress, tasks, &task] {
      for (int64_t i; (i = progress->next++) < tasks; ++progress->done) {
        try {
          task(i);
        } catch (const std::bad_alloc&) {
          progress->out_of_memory = true;
        }
      }
    };
    for (int64_t i = 1; i < std::min(count_, tasks); ++i) pool_->Schedule(decltype(work)(work));
    work();
    while (progress->done < tasks) std::this_thread::yield();
    if (progress->out_of_memory) throw std::bad_alloc();
  }

 private:
  xla::ffi::ThreadPool* pool_ = nullptr;
  int64_t count_ = 1;
};

}  // namespace vortex
