// Events on a coarse clock, fast: the silences of ticks.hpp go through the spectrum, in lanes.
//
// A table has no negative entry, so it adds no error but underflow. A lane whose α comes near that
// is lost, and its chunk runs in the exact model.
#pragma once

#include <unordered_map>

#include "inference/viterbi.hpp"
#include "linalg/modes.hpp"
#include "models/ticks.hpp"

namespace modulant {

// A table in doubles. Matrix m is e^log_scales[m] times its block, whose largest entry is 1.
struct ScaledTable {
  ScaledTable(const WideVector& table, Index d) : blocks(table.size()) {
    for (Index first = 0; first < table.size(); first += d * d) {
      const Wide top = *std::max_element(&table[first], &table[first] + d * d);
      log_scales.push_back(top.is_zero() ? 0 : top.log());
      for (Index e = first; e < first + d * d; ++e) blocks[e] = plain(table[e] / top);
    }
  }

  std::vector<double> blocks, log_scales;
};

// The derivative by each block of a ScaledTable that a run of steps has met.
class BlockTally {
 public:
  explicit BlockTally(Index d) : size_(d * d) {}

  Lanes* of(Index matrix) {
    if (matrix != last_) {
      place_ = places_.try_emplace(matrix, sums_.size()).first->second;
      grow(sums_, place_ + size_);
      last_ = matrix;
    }
    return &sums_[place_];
  }

  void add_lane_to(int l, const ScaledTable& table, WideVector& by_table) const {
    for (const auto& [matrix, place] : places_) {
      const Wide factor = Wide::exp(-table.log_scales[matrix]);
      for (Index e = 0; e < size_; ++e)
        by_table[matrix * size_ + e] += sums_[place + e][l] * factor;
    }
  }

 private:
  Index size_, last_ = -1, place_ = 0;
  std::unordered_map<Index, Index> places_;
  std::vector<Lanes> sums_;
};

// `Silences` is a model of events in lanes.
template <class Silences>
class SpectralTickModel {
  static constexpr int D = Silences::kSize;

 public:
  using Real = Lanes;
  using State = States<Lanes, D>;
  using Square = Array<Lanes, squared(D)>;
  static constexpr int kSize = D;

  struct Tally {
    typename Silences::Tally silences;
    BlockTally by_block;
  };

  struct Total {
    void add(const Tally& tally, int l) {
      silences.add(tally.silences, l);
      tally.by_block.add_lane_to(l, table, by_table);
    }
    void add_to(TickModel::Tally& tally) const {
      silences.add_to(tally.silences);
      for (Index e = 0; e < by_table.size(); ++e) tally.by_table[e] += by_table[e];
    }

    typename Silences::Total silences;
    const ScaledTable& table;
    WideVector by_table;
  };

  // The steps of `silences` end in no event. Step k takes matrix number `entries[k]`.
  SpectralTickModel(Silences silences, const ScaledTable& table, const std::int64_t* entries)
      : silences_(std::move(silences)), table_(table), entries_(entries) {}

  Index size() const { return silences_.size(); }
  unsigned lost() const { return lost_ | silences_.lost(); }
  Tally tally() const { return {silences_.tally(), BlockTally(size())}; }
  Total total() const { return {silences_.total(), table_, WideVector(table_.blocks.size())}; }

  void prepare(const Stretch<Lanes>& stretch) {
    stretch_ = &stretch;
    lost_ = 0;
    silences_.prepare(stretch);
  }

  MODULANT_INLINE bool try_forward(Index s, State& alpha, Lanes& log_step) const {
    State carried = alpha, result(size());
    if (!silences_.try_forward(s, carried, log_step)) return false;
    keep_if_no_gap(s, alpha, carried);
    log_step += times_tick(matrices(s), carried, result);
    if (MODULANT_RARELY(too_small(result) != 0)) return false;
    alpha = result;
    return true;
  }

  template <class Largest>
  bool try_maximum(Index /*s*/, State& /*alpha*/, Lanes& /*log_step*/,
                   const Largest& /*largest*/) const {
    return false;
  }

  Lanes forward(Index s, State& alpha) {
    State carried = alpha;
    const Lanes log_silence = silences_.forward(s, carried);
    keep_if_no_gap(s, alpha, carried);
    const Lanes log_tick = times_tick(matrices(s), carried, alpha);
    lose(s, too_small(alpha));
    return log_silence + log_tick;
  }

  Lanes split(Index s, const State& alpha, Square& terms) {
    const Index d = size();
    const Lanes log_silence = silences_.split(s, alpha, terms);
    const Matrices tick = matrices(s);
    State row(d), start(d), result(d), totals(d);
    Lanes log_tick{};
    for (Index j = 0; j < d; ++j) totals[j] = Lanes{};
    for (Index i = 0; i < d; ++i) {
      for (Index j = 0; j < d; ++j) {
        row[j] = terms[i * d + j];
        start[j] = j == i ? alpha[i] : Lanes{};
      }
      keep_if_no_gap(s, start, row);
      log_tick = times_tick(tick, row, result);
      for (Index j = 0; j < d; ++j) totals[j] += terms[i * d + j] = result[j];
    }
    lose(s, too_small(totals));
    return log_silence + log_tick;
  }

  MODULANT_INLINE void rewind(Index s, State& beta) const {
    tick_times(matrices(s), beta);
    silences_.rewind(s, beta);
  }

  MODULANT_INLINE bool is_ordinary(Index s) const { return silences_.is_ordinary(s); }

  MODULANT_INLINE void ordinary_backward(Index s, const State& alpha, State& beta,
                                         const State& /*posterior*/, Tally& tally) const {
    State carried(size());
    silences_.carry(s, alpha, carried);
    step_back(s, alpha, carried, beta, tally, [&](const State& zeros) MODULANT_FLAT {
      silences_.ordinary_backward(s, alpha, beta, zeros, tally.silences);
    });
  }

  void backward(Index s, const State& alpha, State& beta, const State& /*posterior*/,
                Tally& tally) {
    State carried = alpha;
    silences_.forward(s, carried);
    step_back(s, alpha, carried, beta, tally, [&](const State& zeros) {
      silences_.backward(s, alpha, beta, zeros, tally.silences);
    });
  }

 private:
  // The table's matrix in each lane. On a fine clock they are nearly always the same one.
  struct Matrices {
    std::array<Index, kLanes> numbers;
    bool are_same;
  };

  MODULANT_INLINE Matrices matrices(Index s) const {
    Matrices tick{{}, true};
    MODULANT_UNROLL
    for (int l = 0; l < kLanes; ++l) {
      tick.numbers[l] = entries_[std::max<Index>(stretch_->step(s, l), 0)];
      tick.are_same &= tick.numbers[l] == tick.numbers[0];
    }
    return tick;
  }

  // Calls use(entry), where entry(e) gives entry e of each lane's block.
  template <class Use>
  MODULANT_INLINE void with_entries(const Matrices& tick, const Use& use) const {
    const double* const blocks = table_.blocks.data();
    const Index n = size() * size();
    if (tick.are_same) return use([&](Index e) { return blocks[tick.numbers[0] * n + e]; });
    use([&](Index e) MODULANT_FLAT {
      Lanes values{};
      MODULANT_UNROLL
      for (int l = 0; l < kLanes; ++l) values[l] = blocks[tick.numbers[l] * n + e];
      return values;
    });
  }

  // result = row T / c. Returns log c.
  MODULANT_INLINE Lanes times_tick(const Matrices& tick, const State& row, State& result) const {
    const Index d = size();
    with_entries(tick, [&](const auto& entry) MODULANT_FLAT {
      MODULANT_UNROLL
      for (Index j = 0; j < d; ++j) {
        Lanes total{};
        MODULANT_UNROLL
        for (Index i = 0; i < d; ++i) total += row[i] * entry(i * d + j);
        result[j] = total;
      }
    });
    Lanes log_scale{};
    MODULANT_UNROLL
    for (int l = 0; l < kLanes; ++l) log_scale[l] = table_.log_scales[tick.numbers[l]];
    return log_scale;
  }

  // column = T column / c
  MODULANT_INLINE void tick_times(const Matrices& tick, State& column) const {
    const Index d = size();
    const State old = column;
    with_entries(tick, [&](const auto& entry) MODULANT_FLAT {
      MODULANT_UNROLL
      for (Index i = 0; i < d; ++i) {
        Lanes total{};
        MODULANT_UNROLL
        for (Index j = 0; j < d; ++j) total += entry(i * d + j) * old[j];
        column[i] = total;
      }
    });
  }

  // `carried` is α after the silence, and `cross_silence` takes β back over it.
  template <class Cross>
  MODULANT_INLINE void step_back(Index s, const State& alpha, State& carried, State& beta,
                                 Tally& tally, const Cross& cross_silence) const {
    const Index d = size();
    const Matrices tick = matrices(s);
    keep_if_no_gap(s, alpha, carried);
    add_products(tick, carried, beta, tally.by_block);
    tick_times(tick, beta);

    const State before = beta;
    State zeros(d);
    MODULANT_UNROLL
    for (Index j = 0; j < d; ++j) zeros[j] = Lanes{};
    keep_if_no_gap(s, zeros, beta);
    cross_silence(zeros);
    keep_if_no_gap(s, before, beta);
  }

  MODULANT_INLINE void add_products(const Matrices& tick, const State& row, const State& column,
                                    BlockTally& tally) const {
    const Index d = size();
    for (int l = 0; l < (tick.are_same ? 1 : kLanes); ++l) {
      Lanes* const sums = tally.of(tick.numbers[l]);
      LaneBits own{};
      own[l] = 1;
      MODULANT_UNROLL
      for (Index i = 0; i < d; ++i) {
        MODULANT_UNROLL
        for (Index j = 0; j < d; ++j) {
          const Lanes product = row[i] * column[j];
          sums[i * d + j] += tick.are_same ? product : own != 0 ? product : Lanes{};
        }
      }
    }
  }

  // A trip through the spectrum would cost a vector's small entries their digits, for nothing.
  MODULANT_INLINE void keep_if_no_gap(Index s, const State& old, State& vector) const {
    const Lanes gap = silences_.gap(s);
    MODULANT_UNROLL
    for (Index j = 0, d = size(); j < d; ++j) vector[j] = gap == 0 ? old[j] : vector[j];
  }

  MODULANT_INLINE unsigned too_small(const State& vector) const {
    unsigned lanes = 0;
    MODULANT_UNROLL
    for (Index j = 0, d = size(); j < d; ++j)
      lanes |= lanes_below(vector[j], broadcast(kSmallestEntry));
    return lanes;
  }

  void lose(Index s, unsigned lanes) {
    lost_ |= lanes & ~lanes_below(Lanes{}, stretch_->kinds(s).choose(kIdle, broadcast(1), Lanes{}));
  }

  Silences silences_;
  const ScaledTable& table_;
  const std::int64_t* entries_;
  const Stretch<Lanes>* stretch_ = nullptr;
  unsigned lost_ = 0;
};

template <class Silences>
inline constexpr bool kDecodes<SpectralTickModel<Silences>> = kDecodes<Silences>;

}  // namespace modulant
