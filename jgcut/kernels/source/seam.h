// The cheapest seam around a box, as in proposals/seams.py. In 2-D, each lane begins at one height.
#pragma once
#include "cells.h"
#include "flow.h"

constexpr int HEIGHTS = 10;  // Every band is narrower.
constexpr float WALL = 1 << 17;

struct Seams : Cells, Flow {
  SIZE(stations);  // The most.
  WORK(float, differences, stations, 11);
  WORK(float, climbs, stations, 10);  // From height 0, just before a station.
  WORK(float, tolls, stations, 10);  // For passing it.
  WORK(float, scores, stations + 1, 10, LANES);  // Before it.
  WORK(int, heights, stations);
};

struct Strip {  // The band around a 2-D box, unrolled.
  int top, left, tall, wide, band;

  INLINE Strip(const Box& b)
      : top(b.top), left(b.left), tall(b.bottom - b.top), wide(b.right - b.left), band(b.band) {}

  INLINE int side(int n) const { return n % 2 ? tall : wide; }
  INLINE int stations() const { return 2 * (tall + wide) + 8 * band; }

  // Whether a cell lies within the seam. It belongs to the side that it is farthest beyond.
  INLINE bool holds(const int* heights, int z, int x) const {
    z -= top, x -= left;
    int away[4] = {-z, x - wide + 1, z - tall + 1, -x}, at[4] = {x, z, wide - 1 - x, tall - 1 - z};
    int farthest = 0, station = 0, first = band;
    UNROLLED for (int n = 0; n < 4; n++) {
      if (away[n] > farthest) farthest = away[n], station = first + at[n];
      first += side(n) + 2 * band;
    }
    return farthest == 0 || (farthest <= band && farthest <= heights[station]);
  }
};

// Calls `use(station, side, place along it)`, shared out.
template <class Use>
INLINE void for_stations(const Strip& box, Use use) {
  for (int side = 0, first = box.band; side < 4; first += box.side(side++) + 2 * box.band)
    EACH(at, -box.band, box.side(side) + box.band) use(first + at, side, at);
  wait();
}

// Sets the heights.
template <class Difference>
INLINE void lay_seam(const Seams& a, const Strip& box, Difference difference) {
  int band = box.band, stations = box.stations();
  for_stations(box, [&](int station, int side, int at) {
    for (int out = 0; out <= band + 1; out++) {
      int z = side % 2 ? at : -out, x = side % 2 ? box.wide - 1 + out : at;
      if (side >= 2) z = box.tall - 1 - z, x = box.wide - 1 - x;
      z += box.top, x += box.left;
      // Nothing is cut along the edge of the model, or beyond it.
      bool is_inside = z >= 0 && z < a.mz && x >= 0 && x < a.mx;
      a.differences[station * (HEIGHTS + 1) + out] =
          is_inside ? difference(z * a.mx + x, z, 0, x) : -WALL;
    }
  });
  for_stations(box, [&](int station, int side, int at) {
    const float* cells = a.differences + station * (HEIGHTS + 1);
    float climb = 0;
    for (int h = 0; h <= band; h++) {
      bool is_before_end = at < box.side(side) + h;
      if (h)
        climb += at > -h && is_before_end ? most(cells[h] + cells[h - HEIGHTS - 1], 0.0f) : WALL;
      a.climbs[station * HEIGHTS + h] = climb;
      a.tolls[station * HEIGHTS + h] =
          at >= -h && is_before_end ? most(cells[h] + cells[h + 1], 0.0f) : 0;
    }
  });
  EACH_LANE(lane, 0, LANES)
    for (int h = 0; h < HEIGHTS; h++) a.scores[h * LANES + lane] = h == lane ? 0 : WALL;
  Lanes scores[HEIGHTS];
  UNROLLED for (int h = 0; h < HEIGHTS; h++) scores[h] = load(a.scores, h);
  for (int station = 0; station < stations && !warp(); station++) {
    float climbs[HEIGHTS], tolls[HEIGHTS];
    UNROLLED for (int h = 0; h < HEIGHTS; h++)
      climbs[h] = a.climbs[station * HEIGHTS + h], tolls[h] = a.tolls[station * HEIGHTS + h];
    UNROLLED for (int h = 1; h < HEIGHTS; h++) if (h <= band)
      scores[h] = least(scores[h], scores[h - 1] + (climbs[h] - climbs[h - 1]));
    UNROLLED for (int h = HEIGHTS - 1; h >= 0; h--) if (h <= band) {
      if (h) scores[h - 1] = least(scores[h - 1], scores[h] + (climbs[h] - climbs[h - 1]));
      store(a.scores, (station + 1) * HEIGHTS + h, scores[h] = scores[h] + tolls[h]);
    }
  }
  wait();
  // The innermost of the cheapest seams that end where they began.
  auto score = [&](int station, int h, int lane) {
    return a.scores[(station * HEIGHTS + h) * LANES + lane];
  };
  int lane = 0;
  for (int h = 1; h <= band; h++)
    lane = score(stations, h, h) < score(stations, lane, lane) ? h : lane;
  for (int station = stations - 1, height = lane; station >= 0 && !warp(); station--) {
    const float* climbs = a.climbs + station * HEIGHTS;
    float best = WALL * WALL, own = climbs[height];
    int before = 0;
    UNROLLED for (int h = 0; h < HEIGHTS; h++) if (AHEAD > 1 || h <= band) {
      float cost = score(station, least(h, band), lane) + size_of(own - climbs[least(h, band)]);
      before = cost < best ? h : before, best = least(cost, best);
    }
    a.heights[station] = height, height = before;
  }
  wait();
}

// Calls `use` with the test of whether a cell (z, y, x) of the box or its band is in the patch.
// `difference` takes (cell, z, y, x) to a whole number.
template <class Difference, class Use>
INLINE auto with_seam(const Seams& a, const Box& box, Difference difference, Use use) {
  if (a.solid) {  // The box is the sink, and the cells around its band are the source.
    Region band = a.grown(box, box.band);
    int row = band.right - band.left + 2, layer = (band.back - band.front + 2) * row;
    auto node = [&](int z, int y, int x) {
      return (z - band.top + 1) * layer + (y - band.front + 1) * row + x - band.left + 1;
    };
    Network<3> net{a, (band.bottom - band.top + 2) * layer, {layer, row, 1}};
    EACH(n, 0, net.nodes) a.gaps[n] = NO_CELL;
    wait();
    for_cells(a, a.grown(band, 1), [&](int cell, int z, int y, int x) {
      a.gaps[node(z, y, x)] = difference(cell, z, y, x);
      a.roles[node(z, y, x)] = !band.holds(z, y, x) - box.holds(z, y, x);
    });
    net.saturate();
    return use([&](int z, int y, int x) { return net.drains(node(z, y, x)); });
  }
  Strip strip(box);
  lay_seam(a, strip, difference);
  return use([&](int z, int, int x) { return strip.holds(a.heights, z, x); });
}

struct Seam : Seams {
  IN(float, difference, mz, my, mx);
  IN(int, level);
  IN(int, corner, 2 + solid);
  OUT(byte, patch, mz, my, mx);
};

INLINE void run(const Seam& a) {
  Box box(a, clipped(*a.level, 0, a.sizes - 1), a.corner);
  EACH(cell, 0, a.volume()) a.patch[cell] = 0;
  with_seam(a, box, [&](int cell, int, int, int) { return a.difference[cell]; }, [&](auto holds) {
    for_cells(a, a.grown(box, box.band),
              [&](int cell, int z, int y, int x) { a.patch[cell] = holds(z, y, x); });
  });
}
