// Matched cuts in 2-D, as in proposals/matched.py. Each turns the `model` into a `trial`.
#pragma once
#include "match.h"
#include "seam.h"
#include "solve.h"

// A kernel that has these also has the sizes nz and nx.
struct Cuts : Library, Strip {
  SIZE(steps);
  SIZE(facies);  // None for a continuous image.
  SIZE(image_rows);
  SIZE(image_columns);
  TABLE(float, image, image_rows, image_columns);
  TABLE(int, margin, 2);  // From a place in the library to the same in `image`.
  TABLE(float, difference_step);
  TABLE(float, codes, max(facies, 1));
  TABLE(int, nearest_logs, nz, nx);  // A cell that the window must agree in, or -1.
  IN(float, tilts, levels, 2 + facies);  // For an edge along each axis, and for each facies.
  // The plan, by step. Level -1 is a whole window, with its corner in the image; -2 is no move.
  IN(int, level, steps);
  IN(int, corner, steps, 2);
  IN(int, scan, steps);
  IN(float, trend, steps);
  IN(float, slack, steps);  // The log of a uniform number.
  IN(float, origin, nz, nx);
  OUT(float, model, nz, nx);
  WORK(float, trial, nz, nx);
};

struct Patch : Region {  // The cells that a trial changes.
  int cells;
};

template <class A, class Use>
INLINE void for_cells(const A& a, Region r, Use use) {
  for (int z = r.top; z < r.bottom; z++) EACH(x, r.left, r.right) use(z * a.nx + x, z, x);
  wait();
}

template <class A>
INLINE Region grown(const A& a, const Box& box, int by) {
  return {most(box.top - by, 0), most(box.left - by, 0), least(box.top + box.tall + by, a.nz),
          least(box.left + box.wide + by, a.nx)};
}

// Where the trial is to have the `window`, and differs from it. None if that breaks a log.
template <class A, class Holds>
INLINE Patch pasted(const A& a, const float* window, Region region, Holds holds) {
  Patch p = {{a.nz, a.nx, 0, 0}, 0};
  int broken = 0;
  for_cells(a, region, [&](int cell, int z, int x) {
    float value = window[z * a.image_columns + x];
    if (value == a.model[cell] || !holds(z, x)) return;
    a.trial[cell] = value;
    if (int log = a.nearest_logs[cell]; log >= 0)
      broken += window[log / a.nx * a.image_columns + log % a.nx] != a.model[log];
    p = {{least(p.top, z), least(p.left, x), most(p.bottom, z + 1), most(p.right, x + 1)},
         p.cells + 1};
  });
  p = {{least_of(p.top), least_of(p.left), -least_of(-p.bottom), -least_of(-p.right)},
       sum_of(p.cells)};
  if (!sum_of(broken)) return p;
  for_cells(a, p, [&](int cell, int, int) { a.trial[cell] = a.model[cell]; });
  return {};
}

template <class A>
INLINE Patch proposed(const A& a, int step) {
  int level = least(a.level[step], a.levels - 1);
  const int* corner = a.corner + 2 * step;
  auto window_at = [&](int z, int x) {
    z = clipped(z + a.margin[0], 0, a.image_rows - a.nz);
    return a.image + (long long)z * a.image_columns +
           clipped(x + a.margin[1], 0, a.image_columns - a.nx);
  };
  if (level < -1) return {};
  Box box(a, most(level, 0), corner);
  const float* window = window_at(corner[0], corner[1]);
  Region region = {0, 0, a.nz, a.nx};
  bool has_seam = false;
  if (level >= 0) {
    const int* place = matched(a, a.model, level, corner, a.scan[step], a.trend[step]);
    window = window_at(place[0] - corner[0], place[1] - corner[1]);
    region = grown(a, box, 0);
    int within = 0, on_rim = 0;
    for_cells(a, grown(a, box, 1), [&](int cell, int z, int x) {
      bool differs = a.model[cell] != window[z * a.image_columns + x];
      bool is_within = z >= region.top && z < region.bottom && x >= region.left && x < region.right;
      within += differs & is_within, on_rim += differs & !is_within;
    });
    if (!sum_of(within)) return {};
    has_seam = sum_of(on_rim);
  }
  if (has_seam) {
    region = grown(a, box, box.band);
    lay_seam(a, box, a.nz, a.nx, [&](int z, int x) {
      float gap = size_of(a.model[z * a.nx + x] - window[z * a.image_columns + x]);
      return a.facies ? float(gap > 0) : float(int(least(gap / *a.difference_step + 0.5f, 63.0f)));
    });
  }
  return pasted(a, window, region,
                [&](int z, int x) { return !has_seam || box.holds(a.heights, z, x); });
}

// The trial's log Hastings term.
template <class A>
INLINE float tilt_of(const A& a, int step, Region patch) {
  if (!a.facies || a.level[step] < 0) return 0;
  const float* tilts = a.tilts + least(a.level[step], a.levels - 1) * (2 + a.facies);
  int down = 0, across = 0;
  float total = 0;
  auto gained = [&](int cell, int next) {
    return (a.trial[cell] != a.trial[next]) - (a.model[cell] != a.model[next]);
  };
  patch.top = most(patch.top - 1, 0), patch.left = most(patch.left - 1, 0);
  for_cells(a, patch, [&](int cell, int z, int x) {
    if (z + 1 < a.nz) down += gained(cell, cell + a.nx);
    if (x + 1 < a.nx) across += gained(cell, cell + 1);
    if (a.trial[cell] == a.model[cell]) return;
    for (int n = 0; n < a.facies; n++)
      total += tilts[2 + n] * ((a.trial[cell] == a.codes[n]) - (a.model[cell] == a.codes[n]));
  });
  return sum_of(total + tilts[0] * down + tilts[1] * across);
}

struct Roam : Cuts {  // Steps without data.
  SIZE(nz);
  SIZE(nx);
  IN(int, taken);  // Of the steps.
  OUT(float, changed, steps);  // Cells.
};

INLINE void run(const Roam& a) {
  EACH(cell, 0, a.nz * a.nx) a.model[cell] = a.trial[cell] = a.origin[cell];
  EACH(step, 0, a.steps) a.changed[step] = 0;
  wait();
  for (int step = 0; step < least(*a.taken, a.steps); step++) {
    Patch patch = proposed(a, step);
    if (!patch.cells) continue;
    bool accepted = tilt_of(a, step, patch) > a.slack[step];
    a.changed[step] = accepted * patch.cells;
    for_cells(a, patch, [&](int cell, int, int) {
      a.model[cell] = a.trial[cell] = accepted ? a.trial[cell] : a.model[cell];
    });
  }
}
