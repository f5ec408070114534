// The cells of a model, and the boxes that proposals redraw.
#pragma once
#include "lanes.h"

struct Region {  // Of cells. The ends lie just outside.
  int top, left, bottom, right, front = 0, back = 1;

  INLINE bool holds(int z, int y, int x) const {
    return (z >= top) & (z < bottom) & (y >= front) & (y < back) & (x >= left) & (x < right);
  }
};

struct Cells {
  SIZE(mz);  // The model's. In 2-D, my is 1.
  SIZE(my);
  SIZE(mx);
  SIZE(solid);  // Whether it has a y axis.
  SIZE(sizes);  // Of boxes.
  TABLE(int, boxes, sizes, 2 + solid);
  TABLE(int, bands, sizes);  // Around them, in which their seams run.

  INLINE int volume() const { return mz * my * mx; }
  INLINE Region everywhere() const { return {0, 0, mz, mx, 0, my}; }
  // With these more cells on either side along z, y and x, as far as the model reaches.
  INLINE Region grown(Region r, int z, int y, int x) const {
    return {most(r.top - z, 0),     most(r.left - x, 0),  least(r.bottom + z, mz),
            least(r.right + x, mx), most(r.front - y, 0), least(r.back + y, my)};
  }
  INLINE Region grown(Region r, int by) const { return grown(r, by, by, by); }
};

struct Box : Region {  // It may overhang the model.
  int band;

  INLINE Box(const Cells& a, int level, const int* corner) : band(a.bands[level]) {
    const int* size = a.boxes + (2 + a.solid) * level;
    top = corner[0], bottom = top + size[0];
    left = corner[1 + a.solid], right = left + size[1 + a.solid];
    if (a.solid) front = corner[1], back = front + size[1];
  }
};

// Calls `use(cell, z, y, x)`, shared out. It waits.
template <class Use>
INLINE void for_cells(const Cells& a, Region r, Use use) {
  EACH_WARP(z, r.top, r.bottom)
    for (int y = r.front; y < r.back; y++)
      EACH_LANE(x, r.left, r.right) use((z * a.my + y) * a.mx + x, z, y, x);
  wait();
}
