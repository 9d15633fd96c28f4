// Gaps of any law between ticks that are cut into M equal cells. An event's place is its cell.
//
// A gap leads from cell u to cell v with the chance kernel[v - u + M - 1], where the kernel depends
// on the state and on the distance between the ticks. Kernel 0 is for events of one tick, and is
// zero for v < u.
#pragma once

#include "sampling/points/stamped_gaps.hpp"

namespace modulant::sampling::points {

struct GapTables {
  Index n_states, n_cells, n_kernels;
  const std::int64_t* entries;  // by step: its kernel
  const double* log_scales;     // steps × states: the factor that the step's table leaves out
  const double* kernels;        // kernels × states × 2M
  const double* tails;  // kernels × states × M: the chance of no event before the tick, by cell
};

class TabulatedGaps {
 public:
  static constexpr Index kBlock = 8;  // M is a multiple of it

  explicit TabulatedGaps(const GapTables& tables)
      : tables_(tables),
        m_(tables.n_cells),
        kernel_slopes_(Matrix::Zero(tables.n_kernels * tables.n_states, 2 * m_)),
        padded_(Eigen::ArrayXd::Zero(3 * m_)),
        scratch_(m_) {}

  Index size() const { return m_; }

  // The derivative of the log-likelihood by each table entry, after the backward pass.
  const Matrix& kernel_slopes() const { return kernel_slopes_; }

  double forward(const GapStep& step, Index j, const ConstPlaces& alpha, Places out) {
    out = 0;
    if (step.action == GapAction::kOpen) {
      out = alpha[0] / m_;
    } else if (step.action == GapAction::kClose) {
      out[0] = alpha.sum();
    } else {
      scratch_ = alpha.reverse();
      correlate(scratch_.data(), kernel(step, j), support(step), 2 * m_, 0, m_, out.data());
    }
    return tables_.log_scales[step.number * tables_.n_states + j];
  }

  void backward(const GapStep& step, Index j, const ConstPlaces& alpha, const ConstPlaces& beta,
                Places out) {
    if (step.action == GapAction::kOpen) {
      out = 0;
      out[0] = beta.mean();
    } else if (step.action == GapAction::kClose) {
      out = beta[0];
    } else {
      scratch_ = 0;
      correlate(beta.data(), kernel(step, j), support(step), 2 * m_, 0, m_, scratch_.data());
      out = scratch_.reverse();
      padded_.segment(m_ - 1, m_) = beta;
      correlate(alpha.data(), padded_.data(), m_ - 1, 2 * m_ - 1, support(step) / kBlock * kBlock,
                2 * m_, &kernel_slopes_(table_row(step, j), 0));
    }
  }

  static double log_mass(const GapStep& /*step*/, const ConstPlaces& alpha) {
    return std::log(alpha.sum());
  }

  // It leaves out the factor of its table.
  double log_waiting(const GapStep& step, Index j, const ConstPlaces& alpha) const {
    return std::log((alpha * ConstPlaces(tables_.tails + table_row(step, j) * m_, m_)).sum());
  }

 private:
  Index table_row(const GapStep& step, Index j) const {
    return tables_.entries[step.number] * tables_.n_states + j;
  }
  const double* kernel(const GapStep& step, Index j) const {
    return tables_.kernels + table_row(step, j) * 2 * m_;
  }
  Index support(const GapStep& step) const { return tables_.entries[step.number] ? 0 : m_ - 1; }

  // out[i] += Σₖ x[k] y[i + k] for i from `first` to `stop`, where y is zero outside [low, high).
  void correlate(const double* x, const double* y, Index low, Index high, Index first, Index stop,
                 double* out) const {
    using Block = Eigen::Array<double, kBlock, 1>;
    for (Index i = first; i < stop; i += kBlock) {
      Block sum = Block::Zero();
      for (Index k = std::max<Index>(low - i - kBlock + 1, 0); k < std::min(high - i, m_); ++k) {
        sum += x[k] * Eigen::Map<const Block>(y + i + k);
      }
      Eigen::Map<Block>(out + i) += sum;
    }
  }

  GapTables tables_;
  Index m_;
  Matrix kernel_slopes_;
  Eigen::ArrayXd padded_, scratch_;
};

}  // namespace modulant::sampling::points
