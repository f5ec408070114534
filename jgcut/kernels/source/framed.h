// The paper's steps (v) to (ix), as in proposals/graphcut.py. There is one more layer of cells
// around the frames, which no edge reaches.
#pragma once
#include "flow.h"

struct FramedCut : Flow {
  SIZE(axes);
  SIZE(fewest);  // Cells of a source.
  TABLE(int, steps, 2 * axes);  // From a cell to its neighbours: forth and back along each axis.
  TABLE(byte, inside, room);  // The frames.
  IN(int, difference, room);  // NO_CELL in the last layer.
  IN(byte, high, room);
  IN(float, choices, 2);
  OUT(byte, patch, room);
  WORK(int, labels, room);  // Of the components that are high, from 1 up.
  WORK(int, areas, room);  // By label.
};

// Gives their number. It is one thread's work.
INLINE int find_components(const FramedCut& a) {
  int count = 0;
  for (int seed = 0; seed < a.room; seed++) {
    if (a.labels[seed] >= 0) continue;
    int label = a.labels[seed] = ++count, found = 1;
    a.queues[0] = seed;
    for (int done = 0; done < found; done++)
      for (int side = 0; side < 2 * a.axes; side++)
        if (int next = a.queues[done] + a.steps[side]; a.labels[next] < 0)
          a.labels[next] = label, a.queues[found++] = next;
    a.areas[label] = found;
  }
  return count;
}

// One of the labels that suit, by a uniform number; or 0.
template <class Suits>
INLINE int chosen(int count, float choice, Suits suits) {
  int suited = 0;
  for (int label = 1; label <= count; label++) suited += suits(label);
  int skipped = (long long)int(choice * (1 << 24)) * suited >> 24;  // Floats could round up.
  for (int label = 1; label <= count; label++)
    if (suits(label) && !skipped--) return label;
  return 0;
}

struct Terminals {  // Their labels, or 0 if there is no such pair.
  int source, sink;
};

INLINE Terminals terminals_among(const FramedCut& a, int count) {
  int source = chosen(count, a.choices[0], [&](int label) { return a.areas[label] >= a.fewest; });
  if (count < 2 || !source) return {};
  auto gap_of = [&](int label) {
    int more = a.areas[label] - a.areas[source];
    return label == source ? a.room : most(more, -more);
  };
  int gap = a.room;
  for (int label = 1; label <= count; label++) gap = least(gap, gap_of(label));
  return {source, chosen(count, a.choices[1], [&](int label) { return gap_of(label) == gap; })};
}

template <int AXES>
INLINE void take_smaller_side(const FramedCut a) {
  Network<AXES> net{a, a.room, {a.steps[0], a.steps[2], 1}};
  net.saturate();
  int majority = 0;
  EACH(cell, 0, a.room) majority += a.inside[cell] * (2 * net.drains(cell) - 1);
  bool is_larger = sum_of(majority) > 0;
  EACH(cell, 0, a.room) a.patch[cell] = net.drains(cell) != is_larger;
}

INLINE void run(const FramedCut a) {
  SHARED Terminals ends;
  EACH(cell, 0, a.room) a.labels[cell] = -a.high[cell], a.gaps[cell] = a.difference[cell];
  wait();
  if (!thread()) ends = terminals_among(a, find_components(a));
  wait();
  EACH(cell, 0, a.room) {
    a.roles[cell] = (a.labels[cell] == ends.source) - (a.labels[cell] == ends.sink);
    a.patch[cell] = 1;
  }
  if (ends.source) a.axes == 2 ? take_smaller_side<2>(a) : take_smaller_side<3>(a);
}
