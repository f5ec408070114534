// The search for a place with like surroundings, as in proposals/library.py.
#pragma once
#include "lanes.h"

constexpr int QUESTIONS = 256, WORDS = QUESTIONS / 64;
constexpr int RUN = THREADS > 1 ? 8 : 64;  // Places that a thread looks at together.
constexpr int LONGEST_SIFT = WARPS > 4 ? 8 * THREADS : 1024;
constexpr unsigned WORST_SCORE = QUESTIONS * 1000, TREND_STEPS = 3000;

struct Library {
  SIZE(dimensions);
  SIZE(levels);
  SIZE(count);  // Of places at each level.
  SIZE(scanned);  // A multiple of 64.
  SIZE(classes);
  SIZE(trended);
  TABLE(int, shape, dimensions);  // The model's.
  TABLE(int, offsets, levels, 256, dimensions);
  TABLE(float, edges, classes - 1);
  TABLE(unsigned, answers, 256);
  TABLE(unsigned, signatures, levels, count, 8);
  TABLE(unsigned, leads, levels, count, 2);  // The last word of each, which tells most apart.
  TABLE(half, hubness, levels, count);
  TABLE(int, places, levels, count, dimensions);
  TABLE(float, trends, levels * count if trended else 1);
  TABLE(float, trend_slack);
};

// Lists the places of this thread that the lead alone does not put at `best` or worse.
APART int sifted(const word* leads, const half* hubness, word wanted, word known, unsigned best,
                 int first, int end, int* left) {
  int count = 0;
  for (int turn = first + thread(); turn < end; turn += RUN * THREADS) {
    word passed = 0;
    for (word n = 0; n < RUN; n++) {  // Compilers vectorise this, if it is left as a loop.
      long long place = THREADS > 1 ? least(turn + int(n) * THREADS, end - 1) : turn + n;
      unsigned score = ones((leads[place] ^ wanted) & known) * hubness[place];
      passed |= word(score < best && (THREADS == 1 || turn + n * THREADS < end)) << n;
    }
    for (; passed; passed &= passed - 1)
      left[count++ * THREADS + thread()] = turn + ones(~passed & (passed - 1)) * THREADS;
  }
  return count;
}

// The best place for a box with this corner, of those from `first` on.
INLINE const int* matched(const Library& a, const float* model, int level, const int* corner,
                          int first, float trend) {
  SHARED word wanted[WORDS], known[WORDS];
  EACH(part, 0, QUESTIONS / 8) {
    int said = 0, seen = 0;
    for (int bit = 0; bit < 8; bit++) {
      int question = 8 * part + bit, cell = 0, is_inside = 1, kind = 0;
      for (int axis = 0; axis < a.dimensions; axis++) {
        int at = corner[axis] + a.offsets[(level * QUESTIONS + question) * a.dimensions + axis];
        is_inside &= at >= 0 && at < a.shape[axis];
        cell = cell * a.shape[axis] + clipped(at, 0, a.shape[axis] - 1);
      }
      for (int edge = 0; edge < a.classes - 1; edge++) kind += model[cell] >= a.edges[edge];
      said |= (a.answers[question] >> kind & 1) << bit, seen |= is_inside << bit;
    }
    ((byte*)wanted)[part] = said, ((byte*)known)[part] = seen;
  }
  wait();
  first = level * a.count + clipped(first, 0, a.count - a.scanned);
  // The places are shuffled, so the first of equals is one at random. A good score rules most out.
  SHARED int left[LONGEST_SIFT];
  word best = ~0ull;  // The score, and under it the place.
  for (int done = 0, end; done < a.scanned && best >> 32; done = end) {
    end = least(done + clipped(done, most(32 * WARPS, RUN), LONGEST_SIFT), a.scanned);
    int count = sifted((const word*)a.leads, a.hubness, wanted[WORDS - 1], known[WORDS - 1],
                       best >> 32, first + done, first + end, left);
    for (int n = 0; n < count; n++)
      prefetch(a.signatures + 2LL * WORDS * left[n * THREADS + thread()]);
    for (int n = 0; n < count; n++) {
      int place = left[n * THREADS + thread()];
      const word* signature = (const word*)a.signatures + (long long)WORDS * place;
      word score = 0;
      UNROLLED for (int w = 0; w < WORDS; w++) score += ones((signature[w] ^ wanted[w]) & known[w]);
      score *= a.hubness[place];
      if (float gap = a.trended ? size_of(a.trends[place] - trend) : 0; gap > *a.trend_slack)
        score = WORST_SCORE + unsigned(TREND_STEPS * gap);
      best = (score << 32 | place) < best ? score << 32 | place : best;
    }
    best = least_of(best);
  }
  return a.places + unsigned(best) * a.dimensions;
}

struct Match : Library {
  SIZE(cells);
  IN(float, model, cells);
  IN(int, level);
  IN(int, corner, dimensions);
  IN(int, first);
  IN(float, trend);
  OUT(int, place, dimensions);
};

INLINE void run(const Match& a) {
  int level = clipped(*a.level, 0, a.levels - 1);
  const int* place = matched(a, a.model, level, a.corner, *a.first, *a.trend);
  EACH(axis, 0, a.dimensions) a.place[axis] = place[axis];
}
