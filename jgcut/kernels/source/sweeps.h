// Passes of fast sweeping, as in forward/sweeps.py and forward/stencil.py.
//
// A field holds the times of a group of sources, as (x, [y,] z, lane), with a ghost node on every
// side. An element is an edge, a face or a cell. Its *kind* has a bit for each axis that it spans,
// x lowest, and its cost is the least slowness of the cells that share it.
#pragma once
#include "cells.h"

constexpr float UNREACHED = 1e12f;

// A slot is the place of a source in a group. Slots without picks fill the groups up.
struct Survey {
  SIZE(axes);
  SIZE(nx);  // Cells. In 2-D, ny is 1.
  SIZE(ny);
  SIZE(nz);
  SIZE(nodes);
  SIZE(slots);
  SIZE(near);
  SIZE(entries);
  SIZE(picks);
  SIZE(quadrants);  // Of y and z, in a pass.
  TABLE(int, start_nodes, slots, near);
  TABLE(int, start_cells, slots, near, entries);
  TABLE(float, start_lengths, slots, near, entries);
  TABLE(int, headings, slots, 2);  // Of the first pass along x and y: 1 or -1.
  TABLE(float, depths, slots);
  TABLE(int, first_picks, slots + 1);  // Places in `by_slot`.
  TABLE(int, by_slot, picks);
  TABLE(int, receiver_nodes, picks, 2**axes);
  TABLE(float, receiver_weights, picks, 2**axes);
  // By node and kind, for the elements that end there. Kind 0 holds the square of the cell's cost.
  WORK(float, costs, nodes, 2**axes);

  INLINE int cells() const { return nx * ny * nz; }
  INLINE int rows() const { return nz + 3; }
  INLINE int files() const { return axes == 3 ? ny + 3 : 1; }
  INLINE int plane() const { return files() * rows(); }
  INLINE int groups() const { return slots / LANES; }
  INLINE int first_pick(int group) const { return first_picks[group * LANES]; }
  INLINE bool is_empty(int group) const { return first_pick(group) == first_pick(group + 1); }
  INLINE int heading(int group, int axis) const { return headings[2 * LANES * group + axis]; }
  // The nth column or plane that a pass meets, from 1 to nx + 1.
  INLINE int met(int nth, int dx) const { return dx > 0 ? nth : nx + 2 - nth; }
};

// One of the cells around a node: the one after it along the axes that are set in `after`.
template <int AXES>
INLINE int cell_at(const Survey& a, int x, int y, int z, int after) {
  x = clipped(x - 2 + (after & 1), 0, a.nx - 1);
  y = AXES == 3 ? clipped(y - 2 + (after >> 1 & 1), 0, a.ny - 1) : 0;
  z = clipped(z - 2 + (after >> (AXES - 1)), 0, a.nz - 1);
  return (z * a.ny + y) * a.nx + x;
}

// The costs that the cells of a region bear on, for all y.
template <int AXES>
INLINE void set_costs(const Survey& a, const float* slowness, Region region) {
  constexpr int KINDS = 1 << AXES;
  wait();
  EACH_WARP(x, region.left + 1, region.right + 3)
    for (int y = 0; y < a.files(); y++) EACH_LANE(z, region.top + 1, region.bottom + 3) {
      float around[KINDS], *costs = a.costs + (long long)KINDS * (x * a.plane() + y * a.rows() + z);
      UNROLLED for (int n = 0; n < KINDS; n++) around[n] = slowness[cell_at<AXES>(a, x, y, z, n)];
      costs[0] = around[0] * around[0];
      UNROLLED for (int kind = 1; kind < KINDS; kind++) {
        float cost = around[0];
        UNROLLED for (int n = 1; n < KINDS; n++) cost = n & kind ? cost : least(cost, around[n]);
        costs[kind] = cost;
      }
    }
  wait();
}

// Also gives the mean slowness.
INLINE float set_all_costs(const Survey& a, const float* slowness) {
  Region all = {0, 0, a.nz, a.nx};
  a.axes == 2 ? set_costs<2>(a, slowness, all) : set_costs<3>(a, slowness, all);
  float total = 0;
  EACH(z, 0, a.nz) {
    float row = 0;
    for (int n = 0; n < a.nx * a.ny; n++) row += slowness[z * a.nx * a.ny + n];
    total += row;
  }
  return sum_of(total) / a.cells();
}

INLINE void fill(float* field, int nodes, float value) {
  EACH_WARP(node, 0, nodes) store(field, node, value);
}

// Straight rays to the nodes near each source. `at` takes a node to its lanes.
template <class At>
INLINE void start(const Survey& a, const float* slowness, int group, At at) {
  wait();
  EACH_LANE(lane, 0, LANES) EACH_WARP(n, 0, a.near) {
    int ray = (group * LANES + lane) * a.near + n;
    float time = 0;
    for (int piece = ray * a.entries; piece < (ray + 1) * a.entries; piece++)
      time += slowness[a.start_cells[piece]] * a.start_lengths[piece];
    at(a.start_nodes[ray])[lane] = time;
  }
  wait();
}

template <class At>
INLINE float received(const Survey& a, int pick, int lane, At at) {
  float time = 0;
  for (int corner = pick << a.axes; corner < (pick + 1) << a.axes; corner++)
    time += at(a.receiver_nodes[corner])[lane] * a.receiver_weights[corner];
  return time;
}

// Calls `use(lane, pick)` for the picks of a group, each in a thread of its lane.
template <class Use>
INLINE void for_picks(const Survey& a, int group, Use use) {
  EACH_LANE(lane, 0, LANES) {
    const int* first = a.first_picks + group * LANES + lane;
    EACH_WARP(n, first[0], first[1]) use(lane, a.by_slot[n]);
  }
}

// The group with the source that is nearest to a depth.
INLINE int nearest_group(const Survey& a, float depth) {
  int nearest = 0;
  for (int slot = 1; slot < a.slots * (a.groups() > 1); slot++)
    if (size_of(a.depths[slot] - depth) < size_of(a.depths[nearest] - depth)) nearest = slot;
  return nearest / LANES;
}

// In 2-D.

struct Stencil {  // What a node is reached from, but for the node over it.
  Lanes old, beside, opposite;
  float along_x, along_z, floor;
};

// How a column is swept: with its old times unread; with quick roots; noting what it gains; against
// most waves, and so skipping the nodes that are earlier than the one behind them; as a part of
// a longer one, with level waves beyond its ends.
enum Manner { PLAIN = 0, BLANK = 1, QUICK = 2, GAINS = 4, AGAINST = 8, PART = 16 };

template <int MANNER>
INLINE Lanes arrive(const Stencil& s, Lanes over) {
  Lanes gap = s.beside - over;
  Lanes floor = s.floor, square = most(floor + floor - gap * gap, floor);
  Lanes plane = s.opposite + (MANNER & QUICK ? quick_root(square) : root(square));
  return least(least(least(s.old, s.beside + s.along_x), over + s.along_z), plane);
}

struct Column {
  float* here;
  const float *behind, *crossed, *own;  // Times; the costs between the two columns; its own costs.

  INLINE Column(const Survey& a, int x, int dx, float* here, const float* behind)
      : here(here), behind(behind), crossed(a.costs + 4LL * (x + (dx < 0)) * a.rows()),
        own(a.costs + 4LL * x * a.rows()) {}

  INLINE Stencil at(int z, int up, bool is_blank) const {
    return {is_blank ? Lanes(UNREACHED) : load(here, z),
            load(behind, z),
            load(behind, up ? z + 1 : z - 1),
            crossed[4 * z + 1],
            own[4 * (z + up) + 2],
            crossed[4 * (z + up)]};
  }
};

struct Fronts {
  Lanes down = UNREACHED, up = UNREACHED, gain = 0;
  bool fell = false;
};

// Down from `z` to just before `end`, and up between their mirror images. The two directions share
// the loop, so that each hides the latency of the other's square root.
template <int MANNER, int TILE = AHEAD>
INLINE void sweep_stretch(const Column& column, int rows, int z, int end, float* into,
                          Fronts& f) {
  for (; z + TILE <= end; z += TILE) {
    Stencil down[TILE], up[TILE];
    UNROLLED for (int n = 0; n < TILE; n++) {
      down[n] = column.at(z + n, 0, MANNER & BLANK);
      up[n] = column.at(rows - 1 - z - n, 1, MANNER & BLANK);
    }
    UNROLLED for (int n = 0; n < TILE; n++) {
      if (MANNER & AGAINST && !f.fell && !any_less(down[n].beside, down[n].old) &&
          !any_less(up[n].beside, up[n].old)) {
        f.down = down[n].old, f.up = up[n].old;
        continue;
      }
      store(into, z + n, f.down = arrive<MANNER>(down[n], f.down));
      store(into, rows - 1 - z - n, f.up = arrive<MANNER>(up[n], f.up));
      if (MANNER & AGAINST) f.fell = any_less(f.down, down[n].old) || any_less(f.up, up[n].old);
      if (MANNER & GAINS) f.gain = most(f.gain, most(down[n].old - f.down, up[n].old - f.up));
    }
  }
  if constexpr (TILE > 1) sweep_stretch<MANNER, TILE / 2>(column, rows, z, end, into, f);
}

// Down and up. With GAINS, gives the most that a node fell.
template <int MANNER>
APART Lanes sweep_column(const Column column, int rows) {
  Fronts fronts;
  if (MANNER & PART) {
    fronts.down = load(column.behind, 0) + column.crossed[4 + 1];
    fronts.up = load(column.behind, rows - 1) + column.crossed[4 * (rows - 2) + 1];
  }
  Column again = column;  // Each node is met from above and from below.
  if (!(MANNER & AGAINST)) again.here = nearer_than(column.here, rows);
  sweep_stretch<MANNER>(column, rows, 1, (rows + 1) / 2, again.here, fronts);
  if (rows % 2) store(column.here, rows / 2, fronts.up = least(fronts.up, fronts.down));
  sweep_stretch<MANNER & ~BLANK>(again, rows, (rows + 1) / 2, rows - 1, column.here, fronts);
  return fronts.gain;
}

// Blank columns of two groups. Two fronts alone leave a CPU waiting for their square roots.
APART void sweep_pair(const Column one, const Column other, int rows) {
  Fronts f, g;
  for (int z = 1; z < (rows + 1) / 2; z++) {
    sweep_stretch<QUICK | BLANK>(one, rows, z, z + 1, one.here, f);
    sweep_stretch<QUICK | BLANK>(other, rows, z, z + 1, other.here, g);
  }
  if (rows % 2) {
    store(one.here, rows / 2, f.up = least(f.up, f.down));
    store(other.here, rows / 2, g.up = least(g.up, g.down));
  }
  for (int z = (rows + 1) / 2; z < rows - 1; z++) {
    sweep_stretch<QUICK>(one, rows, z, z + 1, one.here, f);
    sweep_stretch<QUICK>(other, rows, z, z + 1, other.here, g);
  }
}

// A blank column, by several warps. Each sweeps a band of rows, with some more on either side.
// Only waves that are steeper than about 70 degrees then come out much too late.
INLINE void sweep_bands(const Column& column, int rows) {
  constexpr int BAND = 16, BEYOND = 5;
  int length = least(BAND + 2 * BEYOND, rows);
  EACH_WARP(band, 0, (rows - 2 + BAND - 1) / BAND) {
    int first = 1 + band * BAND, top = clipped(first - BEYOND, 0, rows - length);
    Column part = column;
    part.here = nearer_than(nullptr, length);
    part.behind += top * LANES, part.crossed += 4 * top, part.own += 4 * top;
    sweep_column<QUICK | BLANK | PART>(part, length);
    UNROLLED for (int z = first; z < first + BAND; z++)
      if (z < rows - 1) store(column.here, z, load(part.here, z - top));
  }
}

// In 3-D.

struct Octant {
  // By kind, from a node: to the times at the element's other end, and to its cost.
  long long to_end[8], to_cost[8];
  int dy, dz;

  INLINE Octant(const Survey& a, int dx, int heading, int quadrant)
      : dy(quadrant < 2 ? heading : -heading), dz(quadrant == 0 || quadrant == 3 ? 1 : -1) {
    int steps[3] = {dx * a.plane(), dy * a.rows(), dz};
    UNROLLED for (int kind = 0; kind < 8; kind++) {
      to_end[kind] = 0, to_cost[kind] = kind;
      UNROLLED for (int axis = 0; axis < 3; axis++) if (kind >> axis & 1) {
        to_end[kind] -= steps[axis] * LANES;
        to_cost[kind] += 8 * most(-steps[axis], 0);
      }
    }
  }
};

// The nodes of a plane, by diagonals. Those on one diagonal do not depend on each other, so warps
// share them out, and a CPU need not wait for each one's square roots.
template <class Visit>
INLINE void for_plane(const Survey& a, int x, int dy, int dz, Visit visit) {
  int ny = a.ny, nz = a.nz, rows = a.rows();
  long long first = x * a.plane() + (dy > 0 ? 1 : ny + 1) * rows + (dz > 0 ? 1 : nz + 1);
  for (int sum = 0; sum <= ny + nz; sum++) {
    int end = least(sum, ny) + 1;
    EACH_WARP(y, most(sum - nz, 0), end) visit(first + dy * y * rows + dz * (sum - y));
    if (WARPS > 1) wait();
  }
}

// The time over a face, from the corner opposite. `c` holds the corners' times by kind.
INLINE Lanes across_face(const Lanes* c, int kind, Lanes cost) {
  Lanes gap = c[kind & -kind] - c[kind & (kind - 1)], floor = cost * cost;
  return root(most(floor + floor - gap * gap, floor));
}

INLINE Lanes through_cell(const Lanes* c, float cost) {
  float unit = cost * cost, inverse = 1 / unit;
  Lanes farthest = c[7] * c[7], squares = farthest + farthest, gaps = 11;
  UNROLLED for (int axis = 1; axis < 8; axis *= 2) {
    Lanes near = c[axis] * c[axis], far = c[7 - axis] * c[7 - axis], gap = (near - far) * inverse;
    squares = squares + (near + far);
    gaps = gaps + gap * gap;
  }
  return root(farthest + unit * (1.0f + root(most(squares * (2 * inverse) - gaps, 0.0f))));
}

// No wave over an element arrives before the neighbours along its edges. So an element is skipped
// unless those are all earlier than the node in some lane, and in most octants they are not.
APART Lanes sweep_plane(const Survey& a, float* field, int x, const Octant o) {
  Lanes gain = 0;
  const float* all_costs = a.costs;
  for_plane(a, x, o.dy, o.dz, [&](long long node) __attribute__((always_inline)) {
    const float *times = field + node * LANES, *costs = all_costs + 8 * node;
    Lanes c[8], time = c[0] = load(times, 0);
    UNROLLED for (int kind = 1; kind < 8; kind++) c[kind] = load(times + o.to_end[kind], 0);
    UNROLLED for (int axis = 1; axis < 8; axis *= 2)
      time = least(c[axis] + costs[o.to_cost[axis]], time);
    auto over_face = [&](int kind) __attribute__((always_inline)) {
      time = least(c[kind] + across_face(c, kind, costs[o.to_cost[kind]]), time);
    };
    if (Lanes latest = most(most(c[1], c[2]), c[4]); any_less(latest, c[0])) {
      over_face(3), over_face(5), over_face(6);
      time = least(most(latest, through_cell(c, costs[o.to_cost[7]])), time);
    } else {
      UNROLLED for (int kind = 3; kind < 7; kind++) {
        Lanes later = most(c[kind & -kind], c[kind & (kind - 1)]);
        if (kind != 4 && any_less(later, c[0])) over_face(kind);
      }
    }
    store(field, node, time);
    gain = most(gain, c[0] - time);
  });
  return gain;
}

// In either. Passes turn about along x. Gives the most that a sweep lowered a node.
INLINE Lanes sweep_pass(const Survey& a, float* field, int group, int pass) {
  int dx = pass % 2 ? -a.heading(group, 0) : a.heading(group, 0);
  Lanes gain = 0;
  for (int nth = 1; nth <= a.nx + 1; nth++) {
    int x = a.met(nth, dx);
    if (a.axes == 3) {
      for (int q = 0; q < a.quadrants; q++)
        gain = most(gain, sweep_plane(a, field, x, Octant(a, dx, a.heading(group, 1), q)));
      continue;
    }
    float* here = field + (long long)x * a.rows() * LANES;
    Column column(a, x, dx, here, here - dx * a.rows() * LANES);
    gain = most(gain, pass % 2 ? sweep_column<GAINS | AGAINST>(column, a.rows())
                      : pass   ? sweep_column<GAINS>(column, a.rows())
                               : sweep_column<PLAIN>(column, a.rows()));
  }
  return gain;
}
