// Builds one level of the trees. A block bounds one box, and parts its points between the children.
//
// It cuts at the median of the longest side, which no scale of the geometry can upset. Boxes are the
// tight bounds of their points, so any cut gives a right sum, and a poor one only a slower one.
#pragma once
#include "checking.h"
#include "terms.h"
#include "together.h"
#include "tree.h"

namespace vortex::cuda {

constexpr int kDigitBits = 8, kDigits = 1 << kDigitBits;

template <class T>
struct Bounds {
  T low[3], high[3];
};

// Counts of the keys that are under the median, equal to it and over it.
struct Tally {
  int under, equal, over;
};

template <class T>
union SplitMemory {
  Bounds<T> bounds[kWideBlock];
  unsigned with_digit[kDigits];
  Tally tallies[kWideBlock];
};

// The points of one box.
template <class T>
struct Points {
  const T* given;
  const int* order;  // null at the root, whose points are in their given order
  int width, first, end;

  DEVICE int index(int i) const { return order ? order[i] : i; }
  DEVICE const T* row(int i) const { return given + (long long)index(i) * width; }
};

// A coordinate that is not finite makes the box's radius so too.
template <class T>
DEVICE Box<T> bounded(const Block& block, const Points<T>& points, Bounds<T>* room) {
  auto join = [](Bounds<T> a, const Bounds<T>& b) {
    UNROLLED for (int c = 0; c < 3; ++c)
      a.low[c] = lesser(a.low[c], b.low[c]), a.high[c] = greater(a.high[c], b.high[c]);
    return a;
  };
  auto around = [](Vec<T> p) {
    const T top = (p.x - p.x) + (p.y - p.y) + (p.z - p.z) == 0 ? p.x : infinity<T>();
    return Bounds<T>{{p.x, p.y, p.z}, {top, p.y, p.z}};
  };
  auto position = [&](int i) { return Vec<T>::at(points.row(i)); };
  const Bounds<T> all = joined(block, room, [&](int thread) {
    Bounds<T> own = around(position(points.first));
    own_turns(block, thread, points.first, points.end, position,
              [&](int, Vec<T> p) { own = join(own, around(p)); });
    return own;
  }, join);
  Box<T> box{};
  box.fit(all.low, all.high);
  return box;
}

// Gives each point a key of 32 bits: its place along the box's longest side.
template <class T>
DEVICE void make_keys(const Block& block, const Points<T>& points, const Box<T>& box, unsigned* keys) {
  int axis = 0;
  double half = box.half[0], centre = box.centre[0];
  UNROLLED for (int a = 1; a < 3; ++a)
    if (box.half[a] > half) axis = a, half = box.half[a], centre = box.centre[a];
  constexpr double kMiddle = 2147483648.0;
  const double scale = kMiddle / half;
  block.each_thread([&](int thread) {
    own_turns(block, thread, points.first, points.end, [&](int i) { return points.row(i)[axis]; },
              [&](int i, T x) {
                const double key = kMiddle + (x - centre) * scale;
                keys[i] = key > 0 ? unsigned(lesser(key, 2 * kMiddle - 1)) : 0;
              });
  });
  block.barrier();
}

// The key that would have `rank` others before it if they were sorted. It is found digit by digit,
// from a count of the keys that begin as it does.
DEVICE unsigned key_of_rank(const Block& block, const unsigned* keys, int first, int end,
                            unsigned rank, unsigned* with_digit) {
  unsigned found = 0, known = 0;  // its digits so far, and their mask
  NOT_UNROLLED for (int shift = 32 - kDigitBits; shift >= 0; shift -= kDigitBits) {
    block.each_thread([&](int thread) {
      for (int digit = thread; digit < kDigits; digit += block.size()) with_digit[digit] = 0;
    });
    block.barrier();
    block.each_thread([&](int thread) {
      own_turns(block, thread, first, end, [&](int i) { return keys[i]; }, [&](int, unsigned key) {
        if ((key & known) == found) add_atomically(&with_digit[(key >> shift) % kDigits], 1u);
      });
    });
    block.barrier();
    unsigned digit = 0;
    while (digit + 1 < kDigits && rank >= with_digit[digit]) rank -= with_digit[digit++];
    found |= digit << shift, known |= (kDigits - 1u) << shift;
    block.barrier();
  }
  return found;
}

// Writes the points under the median, then those on it, then those over it. Each thread has a
// stretch of its own in each of the three, so the order is the same at every run.
template <class T>
DEVICE void part(const Block& block, const Points<T>& points, const unsigned* keys, unsigned median,
                 Tally* tallies, int* order) {
  struct Keyed {
    unsigned key;
    int index;
  };
  block.each_thread([&](int thread) {
    Tally own{};
    own_turns(block, thread, points.first, points.end, [&](int i) { return keys[i]; },
              [&](int, unsigned key) {
                own.under += key < median, own.equal += key == median, own.over += key > median;
              });
    tallies[thread] = own;
  });
  block.barrier();
  block.each_thread([&](int thread) {
    Tally next{points.first, points.first, points.first};
    for (int t = 0; t < int(block.size()); ++t) {
      const Tally its = tallies[t];
      next.equal += its.under, next.over += its.under + its.equal;
      if (t < thread) next.under += its.under, next.equal += its.equal, next.over += its.over;
    }
    own_turns(block, thread, points.first, points.end,
              [&](int i) { return Keyed{keys[i], points.index(i)}; }, [&](int, Keyed point) {
                const unsigned key = point.key;
                order[key < median ? next.under : key == median ? next.equal : next.over] = point.index;
                next.under += key < median, next.equal += key == median, next.over += key > median;
              });
  });
}

// At the last level the rows are copied in the tree's order, so that a box holds a range of them.
template <class T>
DEVICE void copy_rows(const Block& block, const Points<T>& points, const Tree<T>& tree) {
  block.each_thread([&](int thread) {
    for (int i = points.first + thread; i < points.end; i += block.size()) {
      const T* row = points.row(i);
      for (int c = 0; c < points.width; ++c) tree.rows()[(long long)i * points.width + c] = row[c];
      tree.final_order()[i] = points.index(i);
    }
  });
}

template <class T>
DEVICE void split(const TreeArguments& arguments, const Block& block) {
  const Task<T> task(arguments, block);
  const Tree<T>& tree = task.own;
  const Cloud& cloud = tree.cloud;
  const int level = cloud.level, k = task.item;
  const Points<T> points{task.given(tree), level ? tree.order(level) : nullptr, cloud.width,
                         first_point(cloud, level, k), first_point(cloud, level, k + 1)};
  const int count = points.end - points.first;
  auto& memory = *static_cast<SplitMemory<T>*>(block.shared_memory());

  // A box of one leaf has an empty child.
  const Box<T> box = count ? bounded(block, points, memory.bounds) : Box<T>{};
  block.each_thread([&](int thread) {
    if (thread == 0) tree.nodes()[(1 << level) + k] = {box, points.first, count, 0, 0, {}};
    if (thread == 0 && level == 0 && task.is_first)
      task.progress() = {arguments.first_aim, 0, 0, is_worth_trying<T>(arguments.first_aim, 0) ? kTrying : kDirect};
  });
  if (level == cloud.depth) return copy_rows(block, points, tree);
  make_keys(block, points, box, tree.keys());
  const int rank = first_point(cloud, level + 1, 2 * k + 1) - points.first;
  const unsigned median = key_of_rank(block, tree.keys(), points.first, points.end, rank, memory.with_digit);
  part(block, points, tree.keys(), median, memory.tallies, tree.order(level + 1));
}

}  // namespace vortex::cuda
