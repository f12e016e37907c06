/* Products and ILU(0) for CSR matrices of SIZE x SIZE blocks, in numbers of so many BITS.
   A block is padded to 4 x 4 and stored by columns, so that each column is one short vector.
   An index below `owned` refers to this rank's array, and any other to the ghosts'. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#define EXPORT __attribute__((visibility("default")))

#if BITS < 64
#define REAL float
#else
#define REAL double
#endif

typedef REAL quad __attribute__((vector_size(4 * sizeof(REAL)), aligned(sizeof(REAL))));
typedef struct {
  quad column[4];
} block;

/* Far from a disturbance a solution decays into subnormal numbers, on which x86 is slow. */
#ifdef __SSE__
#include <xmmintrin.h>
#define FLUSH_SUBNORMALS const unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040)
#define KEEP_SUBNORMALS _mm_setcsr(mode)
#else
#define FLUSH_SUBNORMALS
#define KEEP_SUBNORMALS
#endif

static inline quad times(const block *a, const quad *vector) {
  const REAL *x = (const REAL *)vector;
  return (a->column[0] * x[0] + a->column[1] * x[1]) + (a->column[2] * x[2] + a->column[3] * x[3]);
}

/* Factors of 16 bits are found in single precision, and then keep the upper half of each number:
   the sign, the exponent and 7 bits of the mantissa. Two columns share one vector. */
#if BITS == 16
typedef uint32_t words __attribute__((vector_size(16), aligned(4)));
typedef struct {
  words pair[2];
} finished;

static inline finished finish(block a) {
  words high[4];
  for (int j = 0; j < 4; j++) high[j] = ((words)a.column[j] + 0x8000) >> 16;
  return (finished){{high[0] | high[1] << 16, high[2] | high[3] << 16}};
}

static inline quad finished_times(const finished *a, const quad *x) {
  const words p = a->pair[0], q = a->pair[1];
  const uint32_t high = 0xffff0000;
  return times(&(block){{(quad)(p << 16), (quad)(p & high), (quad)(q << 16), (quad)(q & high)}}, x);
}
#else
typedef block finished;
#define finished_times times
#endif

/* Ask for the entries well before their turn: the processor's prefetcher stops at every page. */
#define EXPECT(entry, direction) __builtin_prefetch((const char *)(entry) + 3072 * direction)

/* Gauss-Jordan with partial pivoting. A singular block gives numbers that are not finite. */
static void invert(block *a) {
  double m[SIZE][2 * SIZE];
  for (int i = 0; i < SIZE; i++)
    for (int j = 0; j < SIZE; j++) m[i][j] = a->column[j][i], m[i][SIZE + j] = i == j;
  for (int k = 0; k < SIZE; k++) {
    int best = k;
    for (int i = k + 1; i < SIZE; i++)
      if (fabs(m[i][k]) > fabs(m[best][k])) best = i;
    const double pivot = m[best][k];
    for (int j = 0; j < 2 * SIZE; j++) {
      const double value = m[best][j] / pivot;
      m[best][j] = m[k][j], m[k][j] = value;
    }
    for (int i = 0; i < SIZE; i++) {
      const double factor = i == k ? 0 : m[i][k];
      for (int j = 0; j < 2 * SIZE; j++) m[i][j] -= factor * m[k][j];
    }
  }
  for (int i = 0; i < SIZE; i++)
    for (int j = 0; j < SIZE; j++) a->column[j][i] = m[i][SIZE + j];
}

/* Copy the chosen row-major blocks, or without a choice the first `count`. */
EXPORT void pack_blocks(intptr_t count, const int32_t *chosen, intptr_t owned, const double *own,
                        const double *ghosts, block *packed) {
  for (intptr_t k = 0; k < count; k++) {
    const intptr_t index = chosen ? chosen[k] : k, length = SIZE * SIZE;
    const double *from = index < owned ? own + index * length : ghosts + (index - owned) * length;
    block copy = {0};
    for (int j = 0; j < SIZE; j++)
      for (int i = 0; i < SIZE; i++) copy.column[j][i] = from[i * SIZE + j];
    packed[k] = copy;
  }
}

/* The same for the nodes of a vector. */
static void pack_vector(intptr_t count, const int32_t *chosen, intptr_t owned, const double *own,
                        const double *ghosts, quad *packed) {
  for (intptr_t k = 0; k < count; k++) {
    const intptr_t index = chosen ? chosen[k] : k;
    const double *from = index < owned ? own + index * SIZE : ghosts + (index - owned) * SIZE;
    packed[k] = (quad){from[0], from[1], from[2], SIZE > 3 ? from[SIZE - 1] : 0};
  }
}

/* Node k of y becomes the chosen one of x, or zero where the choice is negative. */
static void unpack_vector(intptr_t count, const int32_t *chosen, const quad *x, double *y) {
  for (intptr_t k = 0; k < count; k++) {
    const quad node = chosen[k] < 0 ? (quad){0} : x[chosen[k]];
    for (int i = 0; i < SIZE; i++) y[k * SIZE + i] = node[i];
  }
}

/* `x` is work space for `width` nodes. */
EXPORT void multiply(intptr_t rows, const int32_t *pointers, const int32_t *columns,
                     const block *blocks, intptr_t width, quad *x, intptr_t owned,
                     const double *own, const double *ghosts, double *y) {
  FLUSH_SUBNORMALS;
  pack_vector(width, 0, owned, own, ghosts, x);
  for (intptr_t row = 0; row < rows; row++) {
    quad sum = {0};
    for (int k = pointers[row]; k < pointers[row + 1]; k++) {
      EXPECT(blocks + k, 1);
      sum += times(blocks + k, x + columns[k]);
    }
    for (int i = 0; i < SIZE; i++) y[row * SIZE + i] = sum[i];
  }
  KEEP_SUBNORMALS;
}

/* The factors are stored as 2 n sorted rows: those of L without its unit diagonal, then those of
   U. The first block of a row of U is its diagonal, and ends up inverted. The blocks are
   overwritten by `finished` ones. `slot` is work space for n numbers, -1 before and after. */
EXPORT void factorise(intptr_t n, const int32_t *pointers, const int32_t *columns, block *blocks,
                      int32_t *slot) {
  FLUSH_SUBNORMALS;
  const int32_t *lower = pointers, *upper = pointers + n;
  for (intptr_t row = 0; row < n; row++) {
    for (int k = lower[row]; k < lower[row + 1]; k++) slot[columns[k]] = k;
    for (int k = upper[row]; k < upper[row + 1]; k++) slot[columns[k]] = k;
    for (int k = lower[row]; k < lower[row + 1]; k++) {
      const int diagonal = upper[columns[k]], end = upper[columns[k] + 1];
      block factor;
      for (int j = 0; j < 4; j++) factor.column[j] = times(blocks + k, blocks[diagonal].column + j);
      blocks[k] = factor;
      for (int m = diagonal + 1; m < end; m++) {
        if (slot[columns[m]] < 0) continue;
        block *target = blocks + slot[columns[m]];
        for (int j = 0; j < 4; j++) target->column[j] -= times(&factor, blocks[m].column + j);
      }
    }
    invert(blocks + upper[row]);
    for (int k = lower[row]; k < lower[row + 1]; k++) slot[columns[k]] = -1;
    for (int k = upper[row]; k < upper[row + 1]; k++) slot[columns[k]] = -1;
  }
#if BITS == 16
  for (intptr_t k = 0; k < upper[n]; k++) {
    const finished last = finish(blocks[k]);
    memcpy((finished *)blocks + k, &last, sizeof last);
  }
#endif
  KEEP_SUBNORMALS;
}

/* Solve L U x = b in place. Each row takes its latest neighbour last, so as not to wait for it. */
static void substitute(intptr_t n, const int32_t *pointers, const int32_t *columns,
                       const finished *blocks, quad *x) {
  const int32_t *lower = pointers, *upper = pointers + n;
  for (intptr_t row = 0; row < n; row++) {
    quad rest = x[row];
    for (int k = lower[row]; k < lower[row + 1]; k++) {
      EXPECT(blocks + k, 1);
      rest -= finished_times(blocks + k, x + columns[k]);
    }
    x[row] = rest;
  }
  for (intptr_t row = n - 1; row >= 0; row--) {
    quad rest = x[row];
    for (int k = upper[row + 1] - 1; k > upper[row]; k--) {
      EXPECT(blocks + k, -1);
      rest -= finished_times(blocks + k, x + columns[k]);
    }
    x[row] = finished_times(blocks + upper[row], &rest);
  }
}

/* Solve for the load at the `sources`, and return the answer at the `targets`. */
EXPORT void solve(intptr_t n, const int32_t *pointers, const int32_t *columns,
                  const finished *blocks, quad *x, const int32_t *sources, intptr_t count,
                  const int32_t *targets, intptr_t owned, const double *own, const double *ghosts,
                  double *y) {
  FLUSH_SUBNORMALS;
  pack_vector(n, sources, owned, own, ghosts, x);
  substitute(n, pointers, columns, blocks, x);
  unpack_vector(count, targets, x, y);
  KEEP_SUBNORMALS;
}
