// A minimum cut of a lattice, by push and relabel (Goldberg and Tarjan, 1988).
//
// Threads push side by side, as in Hong (2008): others can only add to what a node may push. The
// flow then depends on their order, but the cut does not: it is that with the smallest sink side.
#pragma once
#include "lanes.h"

constexpr int FAR = 1 << 30;  // The distance of a node from which no path leads to the sink.
constexpr int NO_CELL = -FAR / 2;  // The gap of a node without edges. Such must close the lattice.

struct Flow {
  SIZE(room);  // For nodes.
  WORK(int, gaps, room);  // An edge's capacity is the sum of those at its ends.
  WORK(int, roles, room);  // 1 in the source, -1 in the sink, and else 0.
  WORK(int, flows, room, 3);  // To the next node along each axis.
  WORK(int, excess, room);  // What the sink may still take from a node counts as negative.
  WORK(int, distances, room);
  WORK(int, visits, room);
  WORK(int, members, room);  // The nodes that have an edge, and no role.
  WORK(int, queues, 2, room);  // One is worked off while the other fills.
  WORK(int, lengths, 3);  // Of those, and of the members.
};

template <int AXES>
struct Network {
  const Flow a;  // A copy, so that no store can seem to change it.
  int nodes, strides[3], filling = 0;

  INLINE void enqueue(int node) const {
    a.queues[filling * a.room + fetch_add(a.lengths + filling, 1)] = node;
  }

  // Calls `use(next, capacity, flow, sign)`, where `sign` times `*flow` goes from `node` to `next`.
  template <class Use>
  INLINE void for_edges(int node, Use use) const {
    UNROLLED for (int side = 0; side < 2 * AXES; side++) {
      int axis = side / 2, sign = side % 2 ? -1 : 1, next = node + sign * strides[axis];
      use(next, a.gaps[node] + a.gaps[next], a.flows + AXES * (sign > 0 ? node : next) + axis,
          sign);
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
    auto reach = [&](int node) __attribute__((always_inline)) {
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

  // From the gaps and the roles.
  INLINE void saturate() {
    EACH(node, 0, nodes) a.distances[node] = FAR, a.visits[node] = 1;
    EACH(n, 0, AXES * nodes) a.flows[n] = 0;
    a.lengths[2] = 0;
    wait();
    EACH(node, 0, nodes) {
      if (a.roles[node] || a.gaps[node] < 0) continue;
      int total = 0, excess = 0;
      for_edges(node, [&](int next, int capacity, int*, int) {
        total += most(capacity, 0), excess += most(capacity, 0) * a.roles[next];
      });
      if (total) a.excess[node] = excess, a.members[fetch_add(a.lengths + 2, 1)] = node;
    }
    auto push = [&](int node) __attribute__((always_inline)) { discharge(node); };
    for (int work = 1; work;) {  // Distances are found again once pushing has cost as much.
      relabel_all();
      work = 0;
      while (int more = 2 * work <= a.lengths[2] ? work_off(push) : 0) work += more;
    }
  }

  // After that, whether a node is on the sink's side.
  INLINE bool drains(int node) const { return (a.roles[node] < 0) | (a.distances[node] < FAR); }
};
