/* The assembly loop around one kernel that FFCx generated. It is arranged so that the compiler
   unrolls the kernel and evaluates it on a batch of LANES cells at once, one in each SIMD lane.

   assembly.py includes the kernel first, and defines its name, KERNEL, and
     NODES, WIDTHS  for each coefficient and then the geometry, the nodes per cell and the values
                    per node
     MAPS           for each of those, the index of the one whose dofmap it reads
     INPUTS         the sum of NODES times WIDTHS
     CONSTANTS      how many numbers the form's constants have
     ROWS, BLOCK    the nodes per cell and the values per node of the test space
     RANK           1 for a vector, 2 for a matrix */

#include <stdint.h>

#define LANES 8
/* Data are prefetched this many cells before they are needed. */
#define AHEAD 48
#define SIZE (ROWS * BLOCK)
#define OUTPUTS (RANK == 1 ? SIZE : SIZE * SIZE)
#define ROLLED _Pragma("GCC unroll 1")
#define UNROLLED _Pragma("GCC unroll 256")
#define NOINLINE __attribute__((noinline))

static const int nodes[] = {NODES}, widths[] = {WIDTHS}, maps[] = {MAPS};
enum { SOURCES = sizeof nodes / sizeof *nodes };

typedef double pair __attribute__((vector_size(16), aligned(8)));
typedef double quad __attribute__((vector_size(32), aligned(8)));
/* This type holds one value for each cell of a batch. */
typedef double lanes[LANES];

/* The data of one form. For an integral over cells, `facets` is null. The list of constants ends
   with a null pointer. For a matrix, `hints` has where in its row each block was last found. */
struct plan {
  intptr_t count;
  const int32_t *cells, *facets, *dofmap;
  uint8_t (*hints)[ROWS][ROWS];
  struct {
    const int32_t *dofmap;
    const double *values;
  } sources[SOURCES];
  const double *constants[CONSTANTS + 1];
};

/* Select the items i, j, k and l from the vectors a and b joined, which have n items each. */
#if defined(__clang__) || __GNUC__ >= 12
#define PICK(a, b, n, i, j, k, l) __builtin_shufflevector(a, b, i, j, k, l)
#else
#define ITEM(a, b, n, i) (i < n ? a[i % n] : b[i % n])
#define PICK(a, b, n, i, j, k, l) \
  (quad) { ITEM(a, b, n, i), ITEM(a, b, n, j), ITEM(a, b, n, k), ITEM(a, b, n, l) }
#endif

/* Read two adjacent values at each of four addresses. Put the four first values in one vector, and
   the four second values in another. */
static inline void transpose(const double *from[4], int offset, quad *first, quad *second) {
  pair p[4];
  for (int l = 0; l < 4; l++) p[l] = *(const pair *)(from[l] + offset);
  const quad even = PICK(p[0], p[2], 2, 0, 1, 2, 3), odd = PICK(p[1], p[3], 2, 0, 1, 2, 3);
  *first = PICK(even, odd, 4, 0, 4, 2, 6);
  *second = PICK(even, odd, 4, 1, 5, 3, 7);
}

/* Copy the coefficients and coordinates of four cells into four lanes. No element has more nodes
   than the geometry. */
NOINLINE static void gather(const struct plan *restrict plan, const intptr_t *restrict cells,
                            int lane, lanes *restrict inputs) {
  ROLLED for (int a = 0; a < nodes[SOURCES - 1]; a++) {
    lanes *source = inputs;
    UNROLLED for (int k = 0; k < SOURCES; source += nodes[k] * widths[k], k++) {
      if (a >= nodes[k]) continue;
      const double *p[4];
      UNROLLED for (int l = 0; l < 4; l++) {
        const intptr_t node = plan->sources[maps[k]].dofmap[cells[l] * nodes[k] + a];
        p[l] = plan->sources[k].values + node * widths[k];
      }
      UNROLLED for (int c = 0; c < widths[k]; c += 2) {
        quad *row = (quad *)(source[a * widths[k] + c] + lane);
        if (c + 1 < widths[k]) transpose(p, c, row, row + LANES / 4);
        else *row = (quad){p[0][c], p[1][c], p[2][c], p[3][c]};
      }
    }
  }
}

/* Prefetch what a later cell reads and writes. Its neighbours share most of those cache lines. */
static inline void prefetch(const struct plan *plan, intptr_t cell, const double *vector) {
  UNROLLED for (int k = 0; k < SOURCES; k++) {
    const int32_t *dofs = plan->sources[maps[k]].dofmap + cell * nodes[k];
    if (maps[k] == k) __builtin_prefetch(dofs + 3 * AHEAD * nodes[k]);
    UNROLLED for (int a = 0; a < nodes[k]; a++)
      __builtin_prefetch(plan->sources[k].values + (intptr_t)dofs[a] * widths[k]);
  }
  UNROLLED for (int a = 0; a < (RANK == 1 ? ROWS : 0); a++)
    __builtin_prefetch(vector + (intptr_t)plan->dofmap[cell * ROWS + a] * BLOCK, 1);
}

/* Run the kernel for each lane. The compiler vectorises this loop. */
NOINLINE __attribute__((flatten)) static void evaluate(
    lanes *restrict outputs, lanes *restrict inputs, const double *restrict constants, int facet) {
  const uint8_t unpermuted = 0;
  const int geometry = INPUTS - 3 * nodes[SOURCES - 1];
  ROLLED for (int lane = 0; lane < LANES; lane++) {
    double w[INPUTS], A[OUTPUTS];
    UNROLLED for (int i = 0; i < INPUTS; i++) w[i] = inputs[i][lane];
    UNROLLED for (int i = 0; i < OUTPUTS; i++) A[i] = 0;
    KERNEL(A, w, constants, w + geometry, &facet, &unpermuted, 0);
    UNROLLED for (int i = 0; i < OUTPUTS; i++) outputs[i][lane] = A[i];
  }
}

/* For each lane in use, add BLOCK rows of the outputs to the numbers at that lane's address. */
static inline void add_rows(lanes *rows, int used, double *places[LANES], int offset) {
  if (BLOCK == 4 && used == LANES) {
    const double *from[4] = {rows[0], rows[1], rows[BLOCK - 2], rows[BLOCK - 1]};
    UNROLLED for (int lane = 0; lane < LANES; lane += 2) {
      quad first, second;
      transpose(from, lane, &first, &second);
      *(quad *)(places[lane] + offset) += first;
      *(quad *)(places[lane + 1] + offset) += second;
    }
    return;
  }
  ROLLED for (int lane = 0; lane < used; lane++)
    for (int i = 0; i < BLOCK; i++) places[lane][offset + i] += rows[i][lane];
}

static inline void add_to_vector(lanes *outputs, int used, const int32_t *dofs[LANES],
                                 double *into) {
  ROLLED for (int a = 0; a < ROWS; a++) {
    double *places[LANES];
    for (int lane = 0; lane < LANES; lane++) places[lane] = into + (intptr_t)dofs[lane][a] * BLOCK;
    add_rows(outputs + a * BLOCK, used, places, 0);
  }
}

/* Return the index at which a sorted row of the matrix stores `column`, by binary search. */
static inline intptr_t find(const int32_t *columns, intptr_t start, intptr_t end, int32_t column) {
  for (intptr_t length = end - start; length > 1; length -= length / 2)
    start += columns[start + length / 2] <= column ? length / 2 : 0;
  return start;
}

static inline void add_to_matrix(lanes *outputs, int used, const int32_t *dofs[LANES],
                                 uint8_t (*hints)[ROWS][ROWS], double *restrict into,
                                 const int64_t *pointers, const int32_t *columns) {
  /* All the blocks are located first, so that they are fetched from memory at the same time. */
  double *blocks[ROWS][ROWS][LANES];
  for (int lane = 0; lane < used; lane++)
    for (int a = 0; a < ROWS; a++)
      for (int b = 0; b < ROWS; b++) {
        const int64_t *row = pointers + dofs[lane][a];
        intptr_t slot = row[0] + hints[lane][a][b];
        if (__builtin_expect(slot >= row[1] || columns[slot] != dofs[lane][b], 0)) {
          slot = find(columns, row[0], row[1], dofs[lane][b]);
          hints[lane][a][b] = slot - row[0];
        }
        blocks[a][b][lane] = into + slot * BLOCK * BLOCK;
        if (BLOCK == 1) continue;
        __builtin_prefetch(blocks[a][b][lane], 1);
        __builtin_prefetch(blocks[a][b][lane] + BLOCK * BLOCK - 1, 1);
      }
  ROLLED for (int a = 0; a < ROWS; a++)
    ROLLED for (int b = 0; b < ROWS; b++)
      for (int i = 0; i < BLOCK; i++)
        add_rows(outputs + (a * BLOCK + i) * SIZE + b * BLOCK, used, blocks[a][b], i * BLOCK);
}

static void assemble_one(const struct plan *plan, double *into, const int64_t *pointers,
                         const int32_t *columns) {
  _Alignas(64) lanes inputs[INPUTS], outputs[OUTPUTS];
  double constants[CONSTANTS + 1];
  for (int i = 0; i < CONSTANTS; i++) constants[i] = *plan->constants[i];
  for (intptr_t first = 0, used; first < plan->count; first += used) {
    /* A batch shares one local facet. If it is short, its first cell fills the other lanes. */
    const int32_t *facets = plan->facets ? plan->facets + first : 0, *dofs[LANES];
    used = plan->count - first < LANES ? plan->count - first : LANES;
    for (int lane = 1; facets && lane < used; lane++)
      if (facets[lane] != facets[0]) used = lane;
    intptr_t cells[LANES];
    for (int lane = 0; lane < LANES; lane++) {
      cells[lane] = plan->cells[first + (lane < used ? lane : 0)];
      dofs[lane] = plan->dofmap + cells[lane] * ROWS;
    }
    for (int lane = 0; lane < LANES; lane += 4) {
      if (first + lane + AHEAD < plan->count)
        prefetch(plan, plan->cells[first + lane + AHEAD], into);
      gather(plan, cells + lane, lane, inputs);
    }
    evaluate(outputs, inputs, constants, facets ? facets[0] : 0);
    if (RANK == 1) add_to_vector(outputs, used, dofs, into);
    else add_to_matrix(outputs, used, dofs, plan->hints + first, into, pointers, columns);
  }
}

/* Add forms to vectors that lie `stride` apart, or to a block CSR matrix with sorted rows. */
__attribute__((visibility("default"))) void assemble(intptr_t count, const struct plan *plans,
                                                     intptr_t stride, double *into,
                                                     const int64_t *pointers,
                                                     const int32_t *columns) {
  for (intptr_t k = 0; k < count; k++)
    assemble_one(plans + k, into + k * stride, pointers, columns);
}
