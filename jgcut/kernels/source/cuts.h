// Matched cuts, as in proposals/matched.py. Each turns the `model` into a `trial`.
#pragma once
#include "match.h"
#include "seam.h"

struct Cuts : Library, Seams {
  SIZE(steps);
  SIZE(facies);  // None for a continuous image.
  SIZE(iz);  // The image's cells.
  SIZE(iy);
  SIZE(ix);
  TABLE(float, image, iz, iy, ix);
  TABLE(int, margin, dimensions);  // From a place in the library to the same in `image`.
  TABLE(float, difference_step);
  TABLE(float, codes, max(facies, 1));
  TABLE(int, nearest_logs, mz, my, mx);  // A cell that the window must agree in, or -1.
  IN(float, tilts, levels, dimensions + facies);  // For an edge along each axis, and each facies.
  // The plan, by step. Level -1 is a whole window, with its corner in the image; -2 is no move.
  IN(int, level, steps);
  IN(int, corner, steps, dimensions);
  IN(int, scan, steps);
  IN(float, trend, steps);
  IN(float, slack, steps);  // The log of a uniform number.
  IN(float, origin, mz, my, mx);
  OUT(float, model, mz, my, mx);
  WORK(float, trial, mz, my, mx);
};

struct Patch : Region {  // The cells that a trial changes.
  int cells;
};

struct Window {
  const float* values;
  int iy, ix;

  // That which puts a `place` of the library at a `corner` of the model, or else at its origin.
  INLINE Window(const Cuts& a, const int* place, const int* corner) : iy(a.iy), ix(a.ix) {
    auto start = [&](int axis, int last) {
      int at = place[axis] - (corner ? corner[axis] : 0) + a.margin[axis];
      return (long long)clipped(at, 0, last);
    };
    values = a.image + (start(0, a.iz - a.mz) * iy + start(1, iy - a.my)) * ix +
             start(1 + a.solid, ix - a.mx);
  }
  INLINE float at(int z, int y, int x) const { return values[(z * iy + y) * ix + x]; }
};

// Where the trial is to have the `window`, and differs from it. None if that breaks a log.
template <class Holds>
INLINE Patch pasted(const Cuts& a, Window window, Region region, Holds holds) {
  Patch p = {{a.mz, a.mx, 0, 0, a.my, 0}, 0};
  int broken = 0;
  for_cells(a, region, [&](int cell, int z, int y, int x) {
    float value = window.at(z, y, x);
    if (value == a.model[cell] || !holds(z, y, x)) return;
    a.trial[cell] = value;
    if (int log = a.nearest_logs[cell]; log >= 0)
      broken += window.at(log / a.mx / a.my, log / a.mx % a.my, log % a.mx) != a.model[log];
    p = {{least(p.top, z), least(p.left, x), most(p.bottom, z + 1), most(p.right, x + 1),
          least(p.front, y), most(p.back, y + 1)},
         p.cells + 1};
  });
  p = {{least_of(p.top), least_of(p.left), -least_of(-p.bottom), -least_of(-p.right),
        a.solid ? least_of(p.front) : 0, a.solid ? -least_of(-p.back) : 1},
       sum_of(p.cells)};
  if (!sum_of(broken)) return p;
  for_cells(a, p, [&](int cell, int, int, int) { a.trial[cell] = a.model[cell]; });
  return {};
}

INLINE Patch proposed(const Cuts& a, int step) {
  int level = least(a.level[step], a.levels - 1);
  const int* corner = a.corner + a.dimensions * step;
  auto all = [](int, int, int) { return true; };
  if (level < -1) return {};
  if (level < 0) return pasted(a, Window(a, corner, nullptr), a.everywhere(), all);
  Box box(a, level, corner);
  Window window(a, matched(a, a.model, level, corner, a.scan[step], a.trend[step]), corner);
  auto differing = [&](Region region) {
    int count = 0;
    for_cells(a, region, [&](int cell, int z, int y, int x) {
      count += a.model[cell] != window.at(z, y, x);
    });
    return sum_of(count);
  };
  int within = differing(a.grown(box, 0));
  if (!within) return {};
  if (differing(a.grown(box, 1)) == within) return pasted(a, window, a.grown(box, 0), all);
  auto difference = [&](int cell, int z, int y, int x) {
    float gap = size_of(a.model[cell] - window.at(z, y, x));
    return a.facies ? int(gap > 0) : int(least(gap / *a.difference_step + 0.5f, 63.0f));
  };
  return with_seam(a, box, difference,
                   [&](auto holds) { return pasted(a, window, a.grown(box, box.band), holds); });
}

// The trial's log Hastings term.
INLINE float tilt_of(const Cuts& a, int step, Region patch) {
  if (!a.facies || a.level[step] < 0) return 0;
  const float* tilts = a.tilts + least(a.level[step], a.levels - 1) * (a.dimensions + a.facies);
  int down = 0, along = 0, across = 0;
  float total = 0;
  auto gained = [&](int cell, int next) {
    return (a.trial[cell] != a.trial[next]) - (a.model[cell] != a.model[next]);
  };
  for_cells(a, a.grown(patch, 1), [&](int cell, int z, int y, int x) {
    if (z + 1 < a.mz) down += gained(cell, cell + a.my * a.mx);
    if (y + 1 < a.my) along += gained(cell, cell + a.mx);
    if (x + 1 < a.mx) across += gained(cell, cell + 1);
    if (a.trial[cell] == a.model[cell]) return;
    for (int n = 0; n < a.facies; n++)
      total += tilts[a.dimensions + n] *
               ((a.trial[cell] == a.codes[n]) - (a.model[cell] == a.codes[n]));
  });
  return sum_of(total + tilts[0] * down + tilts[1] * along + tilts[1 + a.solid] * across);
}

struct Roam : Cuts {  // Steps without data.
  IN(int, taken);  // Of the steps.
  OUT(float, changed, steps);  // Cells.
};

INLINE void run(const Roam& a) {
  EACH(cell, 0, a.volume()) a.model[cell] = a.trial[cell] = a.origin[cell];
  EACH(step, 0, a.steps) a.changed[step] = 0;
  wait();
  for (int step = 0; step < least(*a.taken, a.steps); step++) {
    Patch patch = proposed(a, step);
    if (!patch.cells) continue;
    bool accepted = tilt_of(a, step, patch) > a.slack[step];
    a.changed[step] = accepted * patch.cells;
    for_cells(a, patch, [&](int cell, int, int, int) {
      a.model[cell] = a.trial[cell] = accepted ? a.trial[cell] : a.model[cell];
    });
  }
}
