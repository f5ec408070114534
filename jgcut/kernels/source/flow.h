// The minimum cut around a 3-D box, by push and relabel (Goldberg and Tarjan, 1988).
//
// The cells beyond the band are the source, and the box is the sink. Threads push side by side, as
// in Hong (2008): others can only add to what a node may push. The flow then depends on their
// order, but the cut does not, since it is the one with the smallest sink side.
#pragma once
#include "cells.h"

constexpr int FAR = 1 << 30;  // The distance of a node from which no path leads to the sink.

struct Flow {
  SIZE(room);  // Nodes of the largest box, with its band and one more on every side.
  WORK(int, gaps, room);  // An edge's capacity is the sum of those at its ends.
  WORK(int, flows, room, 3);  // To the next node along each axis.
  WORK(int, excess, room);  // What the sink may still take from a node counts as negative.
  WORK(int, distances, room);
  WORK(int, visits, room);
  WORK(int, members, room);  // The nodes of the band that have an edge.
  WORK(int, queues, 2, room);  // One is worked off while the other fills.
  WORK(int, lengths, 3);  // Of those, and of the members.
};

struct Network {
  const Flow& a;
  Region band;  // With the box. Its nodes have one more on every side, in the model or not.
  int strides[3], filling = 0;

  INLINE Network(const Flow& a, Region r)
      : a(a), band(r), strides{(r.back - r.front + 2) * (r.right - r.left + 2),
                               r.right - r.left + 2, 1} {}

  INLINE int node(int z, int y, int x) const {
    return (z - band.top + 1) * strides[0] + (y - band.front + 1) * strides[1] + x - band.left + 1;
  }
  INLINE void enqueue(int node) const {
    a.queues[filling * a.room + fetch_add(a.lengths + filling, 1)] = node;
  }

  // Calls `use(next, capacity, flow, sign)`, where `sign` times `*flow` goes from `node` to `next`.
  template <class Use>
  INLINE void for_edges(int node, Use use) const {
    UNROLLED for (int side = 0; side < 6; side++) {
      int axis = side / 2, sign = side % 2 ? -1 : 1, next = node + sign * strides[axis];
      use(next, a.gaps[node] + a.gaps[next], a.flows + 3 * (sign > 0 ? node : next) + axis, sign);
    }
  }

  // Visits the nodes that are queued, which may queue others. Gives their number.
  template <class Visit>
  INLINE int work_off(Visit visit) {
    wait();
    const int *queue = a.queues + filling * a.room, length = a.lengths[filling];
    a.lengths[filling ^= 1] = 0;
    wait();
    EACH(n, 0, length) visit(queue[n]);
    return length;
  }

  // Finds the true distances, and queues the nodes whose excess can still reach the sink.
  INLINE void relabel_all() {
    wait();
    a.lengths[filling] = 0;
    wait();
    EACH(n, 0, a.lengths[2]) {
      int node = a.members[n], takes = a.excess[node] < 0;
      a.distances[node] = takes ? 0 : FAR, a.visits[node] = takes;
      if (takes) enqueue(node);
    }
    auto reach = [&](int node) {
      for_edges(node, [&](int next, int capacity, int* flow, int sign) {
        if (a.visits[next] || capacity + sign * *flow <= 0 || fetch_add(a.visits + next, 1)) return;
        a.distances[next] = a.distances[node] + 1, enqueue(next);
      });
    };
    while (work_off(reach)) continue;
    EACH(n, 0, a.lengths[2])
      if (int node = a.members[n]; a.excess[node] > 0 && a.distances[node] < FAR) enqueue(node);
  }

  INLINE void discharge(int node) const {
    int had = a.excess[node], left = had, own = a.distances[node], nearest = FAR;
    for_edges(node, [&](int next, int capacity, int* flow, int sign) {
      int distance = a.distances[next], spare = capacity - sign * *flow;
      if (spare <= 0 || distance == FAR) return;
      if (int pushed = distance < own ? least(left, spare) : 0) {
        fetch_add(flow, sign * pushed), left -= pushed, spare -= pushed;
        int before = fetch_add(a.excess + next, pushed);
        if (before <= 0 && before + pushed > 0) enqueue(next);
      }
      if (spare) nearest = least(nearest, distance + 1);
    });
    if (left) a.distances[node] = own = nearest;
    if (fetch_add(a.excess + node, left - had) > had - left && own < FAR) enqueue(node);
  }

  INLINE bool drains(int z, int y, int x) const { return a.distances[node(z, y, x)] < FAR; }
};

// `difference` takes a cell of the model to a whole number.
template <class Difference>
INLINE void cut(const Cells& model, Network& net, const Box& box, Difference difference) {
  const Flow& a = net.a;
  Region band = net.band;
  EACH(node, 0, (band.bottom - band.top + 2) * net.strides[0]) {
    a.gaps[node] = -FAR / 2, a.distances[node] = FAR, a.visits[node] = 1;
    a.flows[3 * node] = a.flows[3 * node + 1] = a.flows[3 * node + 2] = 0;
  }
  a.lengths[2] = 0;
  wait();
  for_cells(model, model.grown(band, 1), [&](int cell, int z, int y, int x) {
    a.gaps[net.node(z, y, x)] = difference(cell, z, y, x);
  });
  for_cells(model, band, [&](int, int z, int y, int x) {
    if (box.holds(z, y, x)) return;
    int node = net.node(z, y, x), side = 0, total = 0, excess = 0, capacities[6];
    net.for_edges(node, [&](int, int capacity, int*, int) {
      total += capacities[side++] = most(capacity, 0);
    });
    if (!total) return;
    UNROLLED for (side = 0; side < 6; side++) {
      int step = side % 2 ? -1 : 1, axis = side / 2;
      int k = z + step * (axis == 0), j = y + step * (axis == 1), i = x + step * (axis == 2);
      excess += capacities[side] * (!band.holds(k, j, i) - box.holds(k, j, i));
    }
    a.excess[node] = excess, a.members[fetch_add(a.lengths + 2, 1)] = node;
  });
  auto discharge = [&](int node) { net.discharge(node); };
  for (int work = 1; work;) {  // Distances are found again once pushing has cost as much.
    net.relabel_all();
    work = 0;
    while (int more = 2 * work <= a.lengths[2] ? net.work_off(discharge) : 0) work += more;
  }
}
