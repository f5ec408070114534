// All that differs between a CPU and a card. The other headers are written once, for both.
//
// One team works on one chain. On a card that is a block of WARPS times 32 threads, each with one
// lane. On a CPU it is one thread, whose vectors hold 16 lanes. A lane is usually a source.
#pragma once

// A kernel's arguments are declared with these, which declarations.py reads. The extents are
// Python expressions in the sizes. Chains share a TABLE, and have the others to themselves.
#define SIZE(name) alignas(8) int name
#define TABLE(type, name, ...) const type* name
#define IN(type, name, ...) const type* name
#define OUT(type, name, ...) type* name
#define WORK(type, name, ...) type* name

typedef unsigned char byte;
typedef unsigned short half;
typedef unsigned long long word;
#define INLINE inline __attribute__((always_inline))

#ifdef __CUDACC_RTC__

#define APART INLINE
#define SHARED __shared__
#define UNROLLED _Pragma("unroll")
constexpr int LANES = 32, THREADS = WARPS * LANES;  // The launch gives the WARPS.
constexpr int AHEAD = 8;  // Turns whose loads are begun together: a card does not look ahead.
constexpr bool PAIRS = false;  // Whether two groups of sources are best swept together.
typedef float Lanes;

INLINE int thread() { return threadIdx.x; }
INLINE int warp() { return WARPS > 1 ? threadIdx.x / LANES : 0; }
INLINE int own_lane() { return WARPS > 1 ? threadIdx.x % LANES : threadIdx.x; }
INLINE void wait() { __syncthreads(); }
INLINE int ones(word bits) { return __popcll(bits); }
INLINE float logarithm(float x) { return __logf(x); }
INLINE float not_a_number() { return __int_as_float(0x7fc00000); }
INLINE float least(float a, float b) { return fminf(a, b); }
INLINE float most(float a, float b) { return fmaxf(a, b); }
INLINE Lanes root(Lanes x) { return sqrtf(x); }
INLINE Lanes quick_root(Lanes x) { return sqrtf(x); }
INLINE void prefetch(const void*) {}
INLINE bool any_less(Lanes a, Lanes b) { return a < b; }
INLINE Lanes if_less(Lanes a, Lanes b, Lanes yes, Lanes no) { return a < b ? yes : no; }
INLINE Lanes load(const float* lanes, long long row) { return lanes[row * LANES + own_lane()]; }
INLINE void store(float* lanes, long long row, Lanes x) { lanes[row * LANES + own_lane()] = x; }
INLINE void add(float* total, Lanes x) {
  if (x != 0) atomicAdd(total, x);
}
INLINE int fetch_add(int* total, int x) { return atomicAdd(total, x); }
// A warp's place for rows that are soon read again. Blocks must share a core's 64 kB on the T4.
INLINE float* nearer_than(float* far, int rows) {
  constexpr int MOST_ROWS = WARPS > 1 ? 26 : 120;
  SHARED float near[WARPS][MOST_ROWS * LANES];
  return rows <= MOST_ROWS ? near[warp()] : far;
}

#else

#define APART __attribute__((noinline))  // So that a hot loop has the registers to itself.
#define SHARED
#define UNROLLED _Pragma("GCC unroll 16")
constexpr int LANES = 16, WARPS = 1, THREADS = 1, AHEAD = 1;
constexpr int PARTS = LANES / WIDTH;  // The build gives the WIDTH of the machine's vectors.
constexpr bool PAIRS = PARTS == 1;  // Narrower vectors keep the CPU busy as it is.
typedef float Part __attribute__((vector_size(4 * WIDTH), aligned(4)));

#define BY_PART(value)                                             \
  Lanes result;                                                    \
  UNROLLED for (int p = 0; p < PARTS; p++) result.part[p] = value; \
  return result

struct Lanes {
  Part part[PARTS];
  Lanes() = default;
  INLINE Lanes(float x) {
    UNROLLED for (int p = 0; p < PARTS; p++) part[p] = x - Part{};
  }
};

INLINE int thread() { return 0; }
INLINE int warp() { return 0; }
INLINE int own_lane() { return 0; }
INLINE void wait() {}
INLINE int ones(word bits) { return __builtin_popcountll(bits); }
INLINE float logarithm(float x) { return __builtin_logf(x); }
INLINE float not_a_number() { return __builtin_nanf(""); }
INLINE float least(float a, float b) { return a < b ? a : b; }
INLINE float most(float a, float b) { return a > b ? a : b; }
INLINE Lanes operator+(const Lanes& a, const Lanes& b) { BY_PART(a.part[p] + b.part[p]); }
INLINE Lanes operator-(const Lanes& a, const Lanes& b) { BY_PART(a.part[p] - b.part[p]); }
INLINE Lanes operator*(const Lanes& a, const Lanes& b) { BY_PART(a.part[p] * b.part[p]); }
INLINE Lanes operator/(const Lanes& a, const Lanes& b) { BY_PART(a.part[p] / b.part[p]); }
INLINE Lanes if_less(const Lanes& a, const Lanes& b, const Lanes& yes, const Lanes& no) {
  BY_PART(a.part[p] < b.part[p] ? yes.part[p] : no.part[p]);
}
// ON_VECTORS names an instruction outright. Left to itself, GCC takes two or more for each.
INLINE Lanes least(const Lanes& a, const Lanes& b) {
  BY_PART(ON_VECTORS(min)(a.part[p], b.part[p]));
}
INLINE Lanes most(const Lanes& a, const Lanes& b) {
  BY_PART(ON_VECTORS(max)(a.part[p], b.part[p]));
}
INLINE Lanes root(const Lanes& x) { BY_PART(ON_VECTORS(sqrt)(x.part[p])); }
// Good to one part in 3,000, for a positive number.
INLINE Lanes quick_root(const Lanes& x) { BY_PART(x.part[p] * ON_VECTORS(rsqrt)(x.part[p])); }
INLINE bool any_less(const Lanes& a, const Lanes& b) {
  auto less = a.part[0] < b.part[0];
  UNROLLED for (int p = 1; p < PARTS; p++) less |= a.part[p] < b.part[p];
  return ON_VECTORS(movemask)((Part)less);
}
INLINE Lanes load(const float* lanes, long long row) {
  BY_PART(((const Part*)lanes)[row * PARTS + p]);
}
INLINE void store(float* lanes, long long row, const Lanes& x) {
  UNROLLED for (int p = 0; p < PARTS; p++) ((Part*)lanes)[row * PARTS + p] = x.part[p];
}
INLINE void prefetch(const void* soon) { __builtin_prefetch(soon); }
INLINE float across_lanes(const Lanes& x) {
  typedef float Four __attribute__((vector_size(16)));
  Part sum = x.part[0];
  UNROLLED for (int p = 1; p < PARTS; p++) sum += x.part[p];
  Four fours[WIDTH / 4];
  __builtin_memcpy(fours, &sum, sizeof sum);
  UNROLLED for (int n = 1; n < WIDTH / 4; n++) fours[0] += fours[n];
  return (fours[0][0] + fours[0][2]) + (fours[0][1] + fours[0][3]);
}
INLINE void add(float* total, const Lanes& x) { *total += across_lanes(x); }
INLINE void add(float* total, float x) { *total += x; }
INLINE int fetch_add(int* total, int x) { return (*total += x) - x; }
INLINE float* nearer_than(float* far, int) { return far; }

#endif

// The team shares out the turns. Whatever one thread is to read of another's needs a `wait`.
#define EACH(i, from, to) for (int i = (from) + thread(); i < (to); i += THREADS)
// For one loop within another: the warps share out the one, and a warp's threads the other.
#define EACH_WARP(i, from, to) for (int i = (from) + warp(); i < (to); i += WARPS)
#define EACH_LANE(i, from, to) for (int i = (from) + own_lane(); i < (to); i += THREADS / WARPS)

INLINE int least(int a, int b) { return a < b ? a : b; }
INLINE int most(int a, int b) { return a > b ? a : b; }
INLINE int clipped(int x, int low, int high) { return least(most(x, low), high); }
INLINE float size_of(float x) { return most(x, -x); }
INLINE bool is_finite(float x) { return x - x == 0; }

// The threads' values joined, in one order, for all of them. It waits.
template <class T, class Join>
INLINE T joined(T own, Join join) {
  SHARED T values[THREADS];
  values[thread()] = own;
  wait();
  if (WARPS > 1) {
    for (int other = 1; other < WARPS && !warp(); other++)
      values[thread()] = join(values[thread()], values[thread() + other * LANES]);
    wait();
  }
  T all = values[0];
  for (int other = 1; other < THREADS / WARPS; other++) all = join(all, values[other]);
  wait();
  return all;
}

template <class T>
INLINE T sum_of(T own) {
  return joined(own, [](T a, T b) { return a + b; });
}

template <class T>
INLINE T least_of(T own) {
  return joined(own, [](T a, T b) { return a < b ? a : b; });
}
