// The frame into which ptx.py sets a kernel.
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { ENDED = -1, STRAYED = -2 };

typedef struct {
  MEMBERS
} Thread;

static Thread threads[THREADS];
static uint64_t *buffers, *sizes;
static int count, inputs;

static inline float as_float(uint32_t bits) { return *(float*)&bits; }
static inline uint32_t as_bits(float x) { return *(uint32_t*)&x; }

// Null unless it is aligned, and within one buffer that allows it.
static void* checked(uint64_t address, int bytes, int is_store, char space, Thread* t) {
  static int last;
  if (address % bytes) return 0;
  // Shared and local memory have 32-bit addresses. Here, both lie near the threads.
  if (space != 'g') return (char*)t + (int32_t)(address - (uint64_t)t);
  for (int turn = 0; turn < count; turn++, last = (last + 1) % count)
    if (address >= buffers[last] && address + bytes <= buffers[last] + sizes[last])
      return is_store && last < inputs ? 0 : (void*)address;
  return 0;
}

// From a stretch up to the next barrier. Gives the stretch after that.
static int advance(Thread* t, int thread, int block, int resume, int64_t* visits) {
  STATEMENTS
}

int launch(uint64_t* starts, uint64_t* lengths, int64_t* visits, int all, int read_only, int blocks,
           int backwards) {
  buffers = starts, sizes = lengths, count = all, inputs = read_only;
  for (int block = 0; block < blocks; block++)
    for (int resume = 0, next; resume != ENDED; resume = next)
      for (int turn = 0; turn < THREADS; turn++) {
        int thread = backwards ? THREADS - 1 - turn : turn;
        int64_t* own = visits + (block * THREADS + thread) * STRETCHES;
        int reached = advance(threads + thread, thread, block, resume, own);
        if (reached == STRAYED) return 1;
        if (turn && reached != next) return 2;
        next = reached;
      }
  return 0;
}
