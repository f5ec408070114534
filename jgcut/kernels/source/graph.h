// The paper's terminals for facies, as in proposals/graphcut.py, and the small graph that decides
// their cut. It is one thread's work.
//
// Only an edge at a cell that differs has a capacity. So a cell needs no node if no path joins it
// to a terminal but through the frames, or if all its edges lead to one node: it goes with that.
#pragma once
#include "lanes.h"

enum { SOURCE_NODE, SINK_NODE, FRAMES_NODE, FIRST_FREE_NODE, NO_NODE = -1 };

struct Graph {
  SIZE(axes);
  SIZE(cells);  // With the frames.
  SIZE(fewest);  // Cells of a source.
  TABLE(int, steps, 2 * axes);  // From a cell to its neighbours.
  TABLE(byte, inside, cells);
  IN(byte, differs, cells);  // 0 or 1 inside.
  IN(float, choices, 2);
  OUT(int, nodes, cells);
  OUT(int, edges, axes * cells, 3);  // Two nodes and a capacity.
  OUT(int, counts, 3);  // Of nodes, or 0 with no terminals; of edges; and see `add_edges`.
  WORK(int, labels, cells);  // Of components, from 1 up.
  WORK(int, labelled, cells);  // The cells that differ, by component.
  WORK(int, areas, cells);  // By label, as are the next two.
  WORK(int, parents, cells);  // Components that a cell between them joins form a tree.
  WORK(int, homes, cells);  // For its root: the node of all its cells, or none if each has its own.
};

INLINE int root_of(const Graph& a, int label) {
  while (a.parents[label] != label) label = a.parents[label] = a.parents[a.parents[label]];
  return label;
}

// Gives the number of components. Meanwhile `nodes` holds a label that each other cell touches.
INLINE int find_components(const Graph& a) {
  int count = 0, found = 0;
  for (int cell = 0; cell < a.cells; cell++) a.labels[cell] = a.nodes[cell] = 0;
  for (int seed = 0; seed < a.cells; seed++) {
    if (!(a.inside[seed] & a.differs[seed] & !a.labels[seed])) continue;
    int label = ++count, first = found;
    a.parents[label] = a.labels[seed] = label, a.labelled[found++] = seed;
    a.homes[label] = SOURCE_NODE;
    for (int done = first; done < found; done++)
      for (int side = 0; side < 2 * a.axes; side++) {
        int next = a.labelled[done] + a.steps[side];
        if (!a.inside[next]) {
          a.homes[label] = FRAMES_NODE;
        } else if (a.differs[next]) {
          if (!a.labels[next]) a.labels[next] = label, a.labelled[found++] = next;
        } else if (!a.nodes[next]) {
          a.nodes[next] = label;
        } else if (int other = root_of(a, a.nodes[next]); other != label) {
          a.parents[other] = label, a.homes[label] = most(a.homes[label], a.homes[other]);
        }
      }
    a.areas[label] = found - first;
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

// Gives nodes to the cells that are alike, too. The third count is what the source's edges to the
// sink and the frames hold.
INLINE void add_edges(const Graph& a, int differing, int nodes) {
  int edges = 0, direct = 0;
  auto add_edge = [&](int from, int to, int capacity) {
    if (from == to) return;
    int* edge = a.edges + 3 * edges++;
    edge[0] = from, edge[1] = to, edge[2] = capacity;
    direct += capacity * (least(from, to) == SOURCE_NODE && most(from, to) < FIRST_FREE_NODE);
  };
  for (int n = 0; n < differing; n++)
    for (int side = 0; side < 2 * a.axes; side++) {
      int cell = a.labelled[n], next = cell + a.steps[side], node = a.nodes[cell];
      if (!a.inside[next]) {
        add_edge(node, FRAMES_NODE, 1);
      } else if (a.differs[next]) {
        if (next > cell) add_edge(node, a.nodes[next], 2);
      } else if (!a.labels[next]) {  // From here on its label counts edges to one node, then is -1.
        a.labels[next] = 1, a.nodes[next] = node;
      } else if (a.labels[next] > 0 && a.nodes[next] == node) {
        a.labels[next]++;
      } else {
        if (a.labels[next] > 0)
          add_edge(a.nodes[next], nodes, a.labels[next]), a.nodes[next] = nodes++;
        a.labels[next] = -1, add_edge(node, a.nodes[next], 1);
      }
    }
  a.counts[0] = nodes, a.counts[1] = edges, a.counts[2] = direct;
}

INLINE void run(const Graph& a) {
  if (thread()) return;
  int count = find_components(a), gap = a.cells, differing = 0, nodes = FIRST_FREE_NODE;
  int source = chosen(count, a.choices[0], [&](int label) { return a.areas[label] >= a.fewest; });
  a.counts[0] = a.counts[1] = a.counts[2] = 0;
  if (count < 2 || !source) return;
  auto gap_of = [&](int label) {
    int more = a.areas[label] - a.areas[source];
    return label == source ? a.cells : most(more, -more);
  };
  for (int label = 1; label <= count; label++) gap = least(gap, gap_of(label));
  int sink = chosen(count, a.choices[1], [&](int label) { return gap_of(label) == gap; });
  a.homes[root_of(a, source)] = a.homes[root_of(a, sink)] = NO_NODE;
  for (int label = 1; label <= count; label++) {
    int home = a.homes[root_of(a, label)];
    home = label == source ? SOURCE_NODE : label == sink ? SINK_NODE : home;
    for (int n = 0; n < a.areas[label]; n++)
      a.nodes[a.labelled[differing++]] = home == NO_NODE ? nodes++ : home;
  }
  add_edges(a, differing, nodes);
}
