// Fixed points of a rectangle, sorted into square cells of about one point each.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <numeric>
#include <vector>

namespace modulant::sampling::points {

using Location = std::array<double, 2>;

// Items in order of a whole-number key: those of key k are at starts[k] up to starts[k + 1].
template <class Item>
struct Buckets {
  std::vector<Item> items;
  std::vector<std::size_t> starts;

  template <class Key>
  void assign(const std::vector<Item>& unsorted, std::size_t n_keys, const Key& key) {
    starts.assign(n_keys + 1, 0);
    for (const Item& item : unsorted) ++starts[key(item)];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    items.resize(unsorted.size());
    for (std::size_t i = unsorted.size(); i-- > 0;) items[--starts[key(unsorted[i])]] = unsorted[i];
  }
};

// Points go by their rank in the index, so that neighbours lie close in memory too.
class CellIndex {
 public:
  // The rectangle runs from the origin to `corner`.
  CellIndex(const std::vector<Location>& points, const Location& corner) {
    const double n = points.size() + 1.0;
    side_ = std::max({std::sqrt(corner[0] * corner[1] / n), corner[0] / n, corner[1] / n});
    for (const int axis : {0, 1}) shape_[axis] = static_cast<std::size_t>(corner[axis] / side_) + 1;
    std::vector<Entry> entries(points.size());
    for (std::size_t row = 0; row < points.size(); ++row) entries[row] = {points[row], row};
    cells_.assign(entries, shape_[0] * shape_[1], [this](const Entry& entry) {
      return cell(entry.at[0], 0) * shape_[1] + cell(entry.at[1], 1);
    });
  }

  std::size_t size() const { return cells_.items.size(); }
  double cell_side() const { return side_; }
  const Location& location(std::size_t rank) const { return cells_.items[rank].at; }
  std::size_t row(std::size_t rank) const { return cells_.items[rank].row; }

  // Calls visit(rank, distance) for each point nearer than `reach`.
  template <class Visit>
  void each_near(const Location& centre, double reach, const Visit& visit) const {
    const std::size_t bottom = cell(centre[1] - reach, 1), top = cell(centre[1] + reach, 1);
    const std::size_t right = cell(centre[0] + reach, 0);
    for (std::size_t column = cell(centre[0] - reach, 0); column <= right; ++column) {
      const std::size_t* starts = &cells_.starts[column * shape_[1]];
      for (std::size_t rank = starts[bottom]; rank < starts[top + 1]; ++rank) {
        const double dx = location(rank)[0] - centre[0], dy = location(rank)[1] - centre[1];
        const double square = dx * dx + dy * dy;
        if (square < reach * reach) visit(rank, std::sqrt(square));
      }
    }
  }

 private:
  struct Entry {
    Location at;
    std::size_t row;
  };

  std::size_t cell(double x, int axis) const {
    return static_cast<std::size_t>(std::clamp(x / side_, 0.0, shape_[axis] - 1.0));
  }

  double side_;
  std::array<std::size_t, 2> shape_{};
  Buckets<Entry> cells_;
};

}  // namespace modulant::sampling::points
