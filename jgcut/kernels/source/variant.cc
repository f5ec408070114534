// The kernels for one kind of CPU. The build compiles this once for each, as a VARIANT.
#include <cstring>

#if defined(__x86_64__)
#include <immintrin.h>
#define ON_VECTORS(name) JOINED(PREFIX, name)
#define JOINED(prefix, name) PASTED(prefix, name)
#define PASTED(prefix, name) prefix##name##_ps
#define _mm512_rsqrt_ps _mm512_rsqrt14_ps
#define _mm512_movemask_ps(x) _mm512_test_epi32_mask((__m512i)(x), (__m512i)(x))
#else
#include <arm_neon.h>
#define ON_VECTORS(name) arm_##name
#define arm_min vminnmq_f32
#define arm_max vmaxnmq_f32
#define arm_sqrt vsqrtq_f32
#define arm_rsqrt(x) (1 / vsqrtq_f32(x))
#define arm_movemask(x) vmaxvq_u32((uint32x4_t)(x))
#endif

namespace {  // So that the linker never takes one variant's function for another's.

#include "adjoint.h"
#include "framed.h"
#include "signatures.h"
#include "walk.h"

template <class Kernel>
__attribute__((noinline)) bool run_with(const void* arguments, size_t bytes) {
  Kernel kernel;
  if (bytes != sizeof kernel) return false;
  std::memcpy(&kernel, arguments, bytes);
  run(kernel);
  return true;
}

}  // namespace

#define OFFER(Kernel) \
  if (!std::strcmp(name, #Kernel)) return run_with<Kernel>(arguments, bytes)

bool VARIANT(const char* name, const void* arguments, size_t bytes) {
  OFFER(Solve);
  OFFER(Adjoint);
  OFFER(Sign);
  OFFER(Match);
  OFFER(Seam);
  OFFER(Roam);
  OFFER(Walk);
  OFFER(FramedCut);
  return false;
}
