// Fast summation by a dual tree walk. Far boxes meet through their Chebyshev grids, in the same
// inner loops as the direct sum, so any smoothing is summed correctly.
#pragma once
#include "sampling.h"
#include "tree.h"

namespace vortex {

// Sizes of terms over r^2 and over r^3, as sampling.h wants them.
struct Exposure {
  double flat = 0, steep = 0;
  void add(const Exposure& more) { flat += more.flat, steep += more.steep; }
  Exposure at(double r2) const { return r2 > 0 ? Exposure{flat / r2, steep / (r2 * std::sqrt(r2))} : Exposure{}; }
};

// The targets in the tree's order: the original index and the exposure of each.
struct Exposed {
  std::vector<int64_t> order;
  std::vector<Exposure> exposures;
};

template <class T, class Workers>
class FastSum {
 public:
  FastSum(const Loops<T>& loops, Sum sum, const Problem<T>& p, double tolerance, Workers workers)
      : loop_(loops.sum[sum]), width_(kChannels[sum].result), p_(p), workers_(workers),
        apart_(p.same && leaves_out_self(sum)),
        targets_(p.targets, std::sqrt(p.smoothing2), tolerance, workers),
        sources_(p.sources, std::sqrt(p.smoothing2), tolerance, workers),
        proxies_(sources_.boxes.size()), pending_(targets_.boxes.size()),
        inherited_(targets_.boxes.size()), fields_(targets_.boxes.size()),
        masses_(sources_.boxes.size()), on_boxes_(targets_.boxes.size()), on_points_(p.targets.size()) {}

  Exposed run(T* out) && {
    for (int level = sources_.levels.size() - 2; level >= 0; --level)
      each_box(sources_, level, [&](int s) { weigh(s), gather(s); });
    pending_[0] = {0};
    inherited_[0] = -1;
    for (int level = 0; level + 1 < int(targets_.levels.size()); ++level)
      each_box(targets_, level, [&](int t) { visit(t, out); });
    return {std::move(targets_.order), std::move(on_points_)};
  }

 private:
  struct Span {
    const T* rows;
    int64_t count;
  };

  template <class F>
  void each_box(const Tree<T>& tree, int level, F f) {
    const int first = tree.levels[level];
    workers_.each(tree.levels[level + 1] - first, [&](int64_t i) { f(first + i); });
  }

  // The cheapest rows that stand for a source box seen from `far`, or from nearby.
  Span stand_in(int s, bool far) const {
    const Node& box = sources_.boxes[s];
    if (far && box.has_grid()) return {proxies_[s][0], box.grid_size()};
    return {sources_.rows[box.first], box.count};
  }

  // The exposure to a source box at a unit distance. A row's channels past the sixth are dipoles.
  void weigh(int s) {
    const Node& box = sources_.boxes[s];
    if (box.child) return masses_[s] = masses_[box.child], masses_[s].add(masses_[box.child + 1]);
    const int dipoles = sources_.rows.width - 6;
    for (int64_t j = box.first; j < box.first + box.count; ++j) {
      const T* row = sources_.rows[j];
      masses_[s].add({size_of(row + 3, 3), dipoles ? size_of(row + 6, dipoles) : size_of(row + 3, 3)});
    }
  }

  // Of each point of a leaf that is too large to be exposed as a whole.
  void expose_points(const Node& leaf, int s) {
    for (int64_t i = leaf.first; i < leaf.first + leaf.count; ++i) {
      const double x[3] = {targets_.rows[i][0], targets_.rows[i][1], targets_.rows[i][2]};
      on_points_[i].add(masses_[s].at(sources_.boxes[s].gap2(x) + p_.smoothing2));
    }
  }

  // Spreads the strengths within a source box over its grid.
  void gather(int s) {
    const Node& box = sources_.boxes[s];
    if (!box.has_grid()) return;
    const int width = sources_.rows.width;
    const int64_t size = box.grid_size();
    const Grid grid(box);
    std::vector<T> basis(size), sums(size * width);
    for (int part = 0; part < (box.child ? 2 : 1); ++part) {
      const Span span = box.child ? stand_in(box.child + part, true) : stand_in(s, false);
      for (const T* row = span.rows; row < span.rows + span.count * width; row += width) {
        grid.basis(row, basis.data());
        for (int c = 3; c < width; ++c) {
          const T strength = row[c];
          for (int64_t g = 0; g < size; ++g) sums[c * size + g] += strength * basis[g];
        }
      }
    }
    proxies_[s] = grid.points<T>(width);
    for (int64_t g = 0; g < size; ++g)
      for (int c = 3; c < width; ++c) proxies_[s][g][c] = sums[c * size + g];
  }

  // Adds the field held on the grid of target box `from` to other points.
  void interpolate(int from, Columns<T>& to) const {
    const Columns<T>& field = fields_[from];
    const Grid grid(targets_.boxes[from]);
    std::vector<T> basis(field.stride);
    for (int64_t i = 0; i < to.count; ++i) {
      const T x[3] = {to.inputs[i], to.inputs[to.stride + i], to.inputs[2 * to.stride + i]};
      grid.basis(x, basis.data());
      for (int c = 0; c < width_; ++c) {
        T lanes[8] = {};
        for (int64_t g = 0; g < field.stride; g += 8)
          for (int k = 0; k < 8; ++k) lanes[k] += basis[g + k] * field.results[c * field.stride + g + k];
        to.results[c * to.stride + i] += std::accumulate(lanes, lanes + 8, T(0));
      }
    }
  }

  // Settles each source box that waits at target box t, or hands it on to t's children.
  void visit(int t, T* out) {
    const Node& box = targets_.boxes[t];
    const bool last = !box.child;
    Columns<T> points;
    if (last) points = Columns<T>(targets_.rows[box.first], box.count, 3, width_);
    if (box.has_grid()) fields_[t] = Columns<T>(Grid(box).points<T>(3)[0], box.grid_size(), 3, width_);
    Columns<T>& coarse = box.has_grid() ? fields_[t] : points;

    std::vector<int> stack = std::move(pending_[t]), later;
    while (!stack.empty()) {
      const int s = stack.back();
      stack.pop_back();
      const Node& source = sources_.boxes[s];
      // The same points give the same two trees, so boxes that share a point share a row.
      const bool shares = apart_ && box.first < source.first + source.count &&
                          source.first < box.first + box.count;
      const double gap2 = shares ? -1 : box.gap2(source.centre, source.half) + p_.smoothing2;
      const bool target_far = box.is_far(gap2), source_far = source.is_far(gap2);
      const bool open_target = !last && !(target_far && box.has_grid());
      if (!source_far && source.child && (!open_target || source.radius > box.radius)) {
        stack.insert(stack.end(), {source.child, source.child + 1});
      } else if (open_target) {
        later.push_back(s);
      } else {
        Columns<T>& to = target_far ? coarse : points;
        const Span span = stand_in(s, source_far);
        loop_(to.block(p_, 0, to.count, span.rows, span.count,
                       shares ? box.first - source.first : kNoSelf));
        const bool by_sources_grid = source_far && source.has_grid();
        if (target_far && (by_sources_grid || box.has_grid())) on_boxes_[t].add(masses_[s].at(gap2));
        else if (by_sources_grid) expose_points(box, s);
      }
    }

    if (inherited_[t] >= 0 && (last || box.has_grid())) interpolate(inherited_[t], coarse);
    if (!last) {
      for (int c : {box.child, box.child + 1})
        pending_[c] = later, inherited_[c] = box.has_grid() ? t : inherited_[t], on_boxes_[c] = on_boxes_[t];
      return;
    }
    if (box.has_grid()) interpolate(t, points);
    for (int64_t i = 0; i < box.count; ++i) {
      on_points_[box.first + i].add(on_boxes_[t]);
      for (int c = 0; c < width_; ++c)
        out[targets_.order[box.first + i] * width_ + c] = points.results[c * points.stride + i];
    }
  }

  void (*loop_)(const Block<T>&);
  int width_;
  const Problem<T>& p_;
  Workers workers_;
  bool apart_;  // grids cannot leave out a point's own term, so they must not hold it
  Tree<T> targets_, sources_;
  std::vector<Rows<T>> proxies_;           // by source box
  std::vector<std::vector<int>> pending_;  // by target box: source boxes still to be summed
  std::vector<int> inherited_;             // by target box: the box whose field it takes over
  std::vector<Columns<T>> fields_;         // by target box: the far field on its grid
  std::vector<Exposure> masses_;           // by source box
  std::vector<Exposure> on_boxes_, on_points_;  // of the targets
};

}  // namespace vortex
