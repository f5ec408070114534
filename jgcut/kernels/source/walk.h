// A subchain of matched cuts, each judged by the surrogate, as in sampling/mcmc/subchains.py.
//
// In 2-D the surrogate is one pass towards the receivers. Some of its columns are kept, so that a
// change is swept only from the last one before it. Each has two places: for the model, and for a
// trial. In 3-D it sweeps all of a coarser grid, as in forward/coarse.py.
#pragma once
#include "cuts.h"
#include "solve.h"

enum { CHANGED, ACCEPTED, FAILED, GAIN, RECORDED };

struct Walk : Survey, Cuts {
  SIZE(blocks);  // Of 32 directions in which errors are correlated.
  SIZE(started);  // The last column of a pass that has nodes near a source.
  SIZE(kept);  // Columns, which include all up to that one, and those with receivers.
  SIZE(factor);  // In 3-D, the model's cells along each side of one of the survey's.
  SIZE(passes);
  SIZE(halo);  // Cells that the blur reaches on each side.
  TABLE(float, blur, 2 * halo + 1);
  TABLE(int, shelves, nx + 2);  // For the nth column of a pass, its number among those, or -1.
  TABLE(float, cell_size);
  TABLE(float, in_air, mz, my, mx);  // The slowness of air, and 0 in the ground.
  TABLE(float, basis, blocks or 1, picks, 32);
  // Soft data, by point: the log likelihood of each facies, and a normal one of the velocity.
  SIZE(soft);
  TABLE(int, soft_cells, soft or 1);
  TABLE(float, soft_table, soft or 1, max(facies, 1) if soft else 1);
  TABLE(float, soft_means, soft or 1);
  TABLE(float, soft_weights, soft or 1);
  IN(float, powers, steps);
  IN(int, subchain, 2);  // The first step, and the one after the last.
  IN(float, velocities, max(facies, 1));
  // The likelihood is the picks' penalties, and half a quadratic form in the basis.
  IN(float, expected, picks);
  IN(float, weights, picks);
  IN(float, tails, picks);
  IN(float, form, blocks or 1, 32 * blocks or 1, 32);
  IN(float, predicted, picks);  // By the solver.
  IN(float, old_offset, picks);
  IN(int, learning);
  OUT(float, offset, picks);
  OUT(float, record, steps, 4);
  OUT(byte, changes, mz, my, mx);  // A subchain has fewer than 256 steps.
  WORK(float, slowness, mz, my, mx);  // The trial's.
  WORK(float, sharp, 2 + solid, mz if halo else 1, my, mx);  // Before the blur along each axis.
  WORK(float, coarse, nz if solid else 1, ny, nx);
  WORK(float, field, nodes if solid else 1, LANES);
  WORK(float, columns, 4 + int(slots / LANES) * 2 * kept, nz + 3, LANES);  // Four for the others.
  WORK(int, sides, int(slots / LANES), nx + 3);  // Which place of a column is the model's.
  WORK(int, shifts, 2, nx + 3);  // By column, from a node to its place for a group's trial.
  WORK(int, firsts, int(slots / LANES));  // The first column that was swept for the trial.
  WORK(float, times, picks);  // The trial's.
  WORK(float, residuals, picks + 64 * blocks);
};

INLINE int mirrored(int index, int count) {
  while (index < 0 || index >= count) index = index < 0 ? -1 - index : 2 * count - 1 - index;
  return index;
}

INLINE float velocity_of(const Walk& a, int cell) {
  float velocity = a.trial[cell];
  for (int n = 0; n < a.facies; n++)
    velocity = a.trial[cell] == a.codes[n] ? a.velocities[n] : velocity;
  return velocity;
}

// Along one axis, where its cells lie `stride` apart. `place` takes (z, y, x) to a place along it.
template <class Place>
INLINE void blur(const Walk& a, Region region, const float* from, float* to, int count, int stride,
                 Place place) {
  for_cells(a, region, [&](int cell, int z, int y, int x) {
    int at = place(z, y, x);
    float total = 0;
    for (int n = -a.halo; n <= a.halo; n++)
      total += a.blur[a.halo + n] * from[cell + (mirrored(at + n, count) - at) * stride];
    to[cell] = to == a.slowness && a.in_air[cell] ? a.in_air[cell] : total;
  });
}

// Sets the survey's cells that hold any of a region's, and gives those.
INLINE Region coarsened(const Walk& a, Region r) {
  int f = a.factor;
  r = {r.top / f,   r.left / f, (r.bottom + f - 1) / f, (r.right + f - 1) / f,
       r.front / f, (r.back + f - 1) / f};
  EACH_WARP(z, r.top, r.bottom)
    for (int y = r.front; y < r.back; y++) EACH_LANE(x, r.left, r.right) {
      float low = UNREACHED, high = 0, mean = 0, square = 0;
      for (int k = z * f; k < (z + 1) * f; k++)
        for (int j = y * f; j < (y + 1) * f; j++)
          for (int i = x * f; i < (x + 1) * f; i++) {
            int row = least(k, a.mz - 1) * a.my + least(j, a.my - 1);
            float own = a.slowness[row * a.mx + least(i, a.mx - 1)];
            low = least(low, own), high = most(high, own), mean += own, square += own * own;
          }
      mean /= f * f * f, square /= f * f * f;
      float dodged = (square - mean * mean) / most(high - low, 1e-30f);
      a.coarse[(z * a.ny + y) * a.nx + x] = f * most(mean - most(dodged, 0.0f), low);
    }
  return r;
}

INLINE void set_slowness(const Walk& a, Region r) {
  for_cells(a, r, [&](int cell, int, int, int) {
    float velocity = velocity_of(a, cell);
    if (a.halo) a.sharp[cell] = *a.cell_size / velocity;
    a.slowness[cell] = a.in_air[cell] ? a.in_air[cell] : *a.cell_size / velocity;
  });
  if (int halo = a.halo) {
    float *across = a.sharp + a.volume(), *level = across + a.solid * a.volume();
    blur(a, a.grown(r, 0, 0, halo), a.sharp, across, a.mx, 1, [](int, int, int x) { return x; });
    if (a.solid)
      blur(a, a.grown(r, 0, halo, halo), across, level, a.my, a.mx,
           [](int, int y, int) { return y; });
    blur(a, r = a.grown(r, halo), level, a.slowness, a.mz, a.my * a.mx,
         [](int z, int, int) { return z; });
  }
  a.solid ? set_costs<3>(a, a.coarse, coarsened(a, r)) : set_costs<2>(a, a.slowness, r);
}

// The trial's times for a group, in 3-D.
INLINE void sweep(const Walk& a, int group) {
  auto at = [&](int node) { return a.field + (long long)node * LANES; };
  fill(a.field, a.nodes, UNREACHED);
  start(a, a.coarse, group, at);
  for (int pass = 0; pass < a.passes; pass++) sweep_pass(a, a.field, group, pass);
  wait();
  for_picks(a, group, [&](int lane, int pick) { a.times[pick] = received(a, pick, lane, at); });
  wait();
}

// The same in 2-D, for one group or for two that head the same way.
INLINE void trace(const Walk& a, int group, int count, Region changed) {
  int dx = a.heading(group, 0), rows = a.rows();
  int first = 1 + (dx > 0 ? changed.left : a.nx - changed.right);
  if (first <= a.started) first = 1;
  while (a.shelves[first - 1] < 0) first--;
  auto nodes_of = [&](int n) {
    return [&a, rows, shifts = a.shifts + n * (a.nx + 3)](int node) {
      return a.columns + (long long)(node + shifts[unsigned(node) / unsigned(rows)]) * LANES;
    };
  };
  auto times = [&](int n, int nth) { return nodes_of(n)(a.met(nth, dx) * rows); };
  for (int n = 0, own = group; n < count; n++, own++) {
    a.firsts[own] = first;
    EACH(nth, 0, a.nx + 2) {
      int side = a.sides[own * (a.nx + 3) + nth] ^ (nth >= first), shelf = a.shelves[nth];
      int place = shelf < 0 ? 2 * n + nth % 2 : 4 + (2 * own + side) * a.kept + shelf;
      a.shifts[n * (a.nx + 3) + a.met(nth, dx)] = (place - a.met(nth, dx)) * rows;
    }
    wait();
    if (first > 1) continue;
    for (int nth = 0; nth <= a.started; nth++) fill(times(n, nth), rows, UNREACHED);
    start(a, a.slowness, own, nodes_of(n));
  }
  for (int nth = first; nth <= a.nx + 1; nth++) {
    auto column = [&](int n) {
      Column c(a, a.met(nth, dx), dx, times(n, nth), times(n, nth - 1));
      store(c.here, 0, UNREACHED), store(c.here, rows - 1, UNREACHED);
      return c;
    };
    if (nth <= a.started)
      for (int n = 0; n < count && !warp(); n++) sweep_column<QUICK>(column(n), rows);
    else if (count == 2)
      sweep_pair(column(0), column(1), rows);
    else
      WARPS > 1 ? sweep_bands(column(0), rows) : void(sweep_column<QUICK | BLANK>(column(0), rows));
    wait();
  }
  for (int n = 0; n < count; n++)
    for_picks(a, group + n,
              [&](int lane, int pick) { a.times[pick] = received(a, pick, lane, nodes_of(n)); });
  wait();
}

// A matrix, in blocks of 32 columns, times a vector. Sums that run side by side hide their latency.
INLINE void multiply(const float* matrix, int blocks, const float* vector, int length,
                     float* into) {
  constexpr int WIDE = 32 / LANES;
  int last = length - 1;
  EACH_WARP(block, 0, blocks) {
    const float* rows = matrix + block * 32LL * length;
    Lanes even[WIDE], odd[WIDE];
    UNROLLED for (int w = 0; w < WIDE; w++)
      even[w] = 0, odd[w] = length % 2 ? load(rows, WIDE * last + w) * vector[last] : 0;
    for (int n = 0; n < last; n += 2) UNROLLED for (int w = 0; w < WIDE; w++) {
      even[w] = even[w] + load(rows, WIDE * n + w) * vector[n];
      odd[w] = odd[w] + load(rows, WIDE * (n + 1) + w) * vector[n + 1];
    }
    UNROLLED for (int w = 0; w < WIDE; w++) store(into, WIDE * block + w, even[w] + odd[w]);
  }
  wait();
}

// The trial's log likelihood.
INLINE float fit_of(const Walk& a) {
  float total = 0, *inside = a.residuals + a.picks;
  EACH(pick, 0, a.picks) {
    float residual = a.expected[pick] - a.offset[pick] - a.times[pick];
    a.residuals[pick] = residual, total += penalty(residual * a.weights[pick], a.tails[pick]);
  }
  EACH(point, 0, a.soft) {
    int cell = a.soft_cells[point];
    total += penalty((velocity_of(a, cell) - a.soft_means[point]) * a.soft_weights[point], 0);
    for (int n = 0; n < a.facies; n++)
      total -= a.trial[cell] == a.codes[n] ? a.soft_table[point * a.facies + n] : 0;
  }
  if (int directions = 32 * a.blocks) {
    wait();
    multiply(a.basis, a.blocks, a.residuals, a.picks, inside);
    multiply(a.form, a.blocks, inside, directions, inside + directions);
    EACH(n, 0, directions) total += inside[n] * inside[directions + n] / 2;
  }
  return -sum_of(total);
}

// Makes the trial the model, or else the model the trial again.
INLINE void settle(const Walk& a, Region patch, bool accepted) {
  for_cells(a, patch, [&](int cell, int, int, int) {
    a.changes[cell] += accepted && a.model[cell] != a.trial[cell];
    a.model[cell] = a.trial[cell] = accepted ? a.trial[cell] : a.model[cell];
  });
  if (!accepted) return set_slowness(a, patch);
  for (int group = 0; group < a.groups(); group++)
    EACH(nth, a.firsts[group], a.nx + 3) a.sides[group * (a.nx + 3) + nth] ^= 1;
  wait();
}

INLINE void run(const Walk& a) {
  EACH(cell, 0, a.volume()) a.model[cell] = a.trial[cell] = a.origin[cell], a.changes[cell] = 0;
  EACH(n, 0, a.steps * RECORDED) a.record[n] = 0;
  EACH(n, 0, a.groups() * (a.nx + 3)) a.sides[n] = 0;
  EACH(group, 0, a.groups()) a.firsts[group] = 1;
  wait();
  int first = most(a.subchain[0], 0), end = least(a.subchain[1], a.steps);
  float fit = 0;
  // The turn before the first step traces the model itself.
  for (int step = first - 1; step < end; step++) {
    bool is_opening = step < first;
    Patch patch = is_opening ? Patch{a.everywhere(), 1} : proposed(a, step);
    if (!patch.cells) continue;
    set_slowness(a, patch);
    for (int group = 0, count; group < a.groups(); group += count) {
      // Slots come in runs of 32 that head the same way.
      count = 1 + (PAIRS && !a.solid && group % 2 == 0 && !a.is_empty(group + 1));
      if (a.is_empty(group)) continue;
      a.solid ? sweep(a, group) : trace(a, group, count, a.grown(patch, a.halo));
    }
    if (is_opening) EACH(pick, 0, a.picks) {
      float gap = a.predicted[pick] - a.times[pick];
      a.offset[pick] = !*a.learning ? a.old_offset[pick] : is_finite(gap) ? gap : 0;
    }
    wait();
    float its_fit = fit_of(a);
    bool failed = its_fit != its_fit, passes = true;
    if (!is_opening) {
      float threshold = fit + (a.slack[step] - tilt_of(a, step, patch)) / a.powers[step];
      // A chain that stands where the likelihood is zero or unknown takes the first way out.
      passes = !failed && (!is_finite(fit) || its_fit > threshold);
      float* row = a.record + step * RECORDED;
      row[CHANGED] = patch.cells, row[ACCEPTED] = passes, row[FAILED] = failed;
      row[GAIN] = passes ? its_fit - fit : 0;
    }
    settle(a, patch, passes);
    if (passes) fit = its_fit;
  }
}
