/* The loop round one kernel that DOLFINx generated, arranged so that the compiler unrolls the
   kernel and evaluates it on LANES cells at once.

   assembly.py includes the kernel first, and defines its name, KERNEL, and
     NODES, WIDTHS  for each coefficient and then the geometry: nodes a cell, and values a node
     INPUTS         the sum of their products
     ROWS, BLOCK    the same two numbers for the test space
     RANK           1 for a vector, 2 for a matrix */

#include <stdint.h>

#define LANES 8
#define SIZE (ROWS * BLOCK)
#define OUTPUTS (RANK == 1 ? SIZE : SIZE * SIZE)
#define ROLLED _Pragma("GCC unroll 1")
#define UNROLLED _Pragma("GCC unroll 256")

static const int nodes[] = {NODES}, widths[] = {WIDTHS};
enum { SOURCES = sizeof nodes / sizeof *nodes };

/* A column for each cell of a batch. */
typedef double table[][LANES];

struct plan {
  intptr_t count;
  const int32_t *cells, *facets, *dofmap;
  struct {
    const int32_t *dofmap;
    const double *values;
  } sources[SOURCES];
};

typedef double pair __attribute__((vector_size(16), aligned(8)));
typedef double quad __attribute__((vector_size(32), aligned(8)));

static inline quad join(pair a, pair b) { return (quad){a[0], a[1], b[0], b[1]}; }

/* Fill four lanes from four cells, transposing two values of a node at a time. */
__attribute__((noinline)) static void gather(const struct plan *plan, const intptr_t cells[4],
                                             int lane, table inputs) {
  int row = 0;
  UNROLLED for (int k = 0; k < SOURCES; k++) {
    ROLLED for (int a = 0; a < nodes[k]; a++, row += widths[k]) {
      const double *p[4];
      UNROLLED for (int l = 0; l < 4; l++) {
        const intptr_t node = plan->sources[k].dofmap[cells[l] * nodes[k] + a];
        p[l] = plan->sources[k].values + node * widths[k];
      }
      UNROLLED for (int c = 0; c < widths[k]; c += 2) {
        quad *first = (quad *)&inputs[row + c][lane];
        if (c + 1 == widths[k]) {
          *first = (quad){p[0][c], p[1][c], p[2][c], p[3][c]};
          break;
        }
        const quad even = join(*(pair *)(p[0] + c), *(pair *)(p[2] + c));
        const quad odd = join(*(pair *)(p[1] + c), *(pair *)(p[3] + c));
        first[0] = (quad){even[0], odd[0], even[2], odd[2]};
        first[LANES / 4] = (quad){even[1], odd[1], even[3], odd[3]};
      }
    }
  }
}

__attribute__((noinline, flatten)) static void evaluate(double (*restrict outputs)[LANES],
                                                        double (*restrict inputs)[LANES],
                                                        const double *restrict constants,
                                                        int facet) {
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

/* Where a row of a matrix stores this column. */
static inline intptr_t find(const int32_t *columns, intptr_t start, intptr_t end, int32_t column) {
  for (intptr_t length = end - start; length > 1; length -= length / 2)
    start += columns[start + length / 2] <= column ? length / 2 : 0;
  return start;
}

static inline void scatter(table outputs, int lane, const int32_t *dofs, double *restrict into,
                           const int64_t *pointers, const int32_t *columns) {
  for (int a = 0; a < ROWS; a++) {
    if (RANK == 1) {
      double *node = into + (intptr_t)dofs[a] * BLOCK;
      for (int i = 0; i < BLOCK; i++) node[i] += outputs[a * BLOCK + i][lane];
      continue;
    }
    for (int b = 0; b < ROWS; b++) {
      intptr_t slot = find(columns, pointers[dofs[a]], pointers[dofs[a] + 1], dofs[b]);
      double *block = into + slot * BLOCK * BLOCK;
      for (int i = 0; i < BLOCK; i++)
        for (int j = 0; j < BLOCK; j++)
          block[i * BLOCK + j] += outputs[(a * BLOCK + i) * SIZE + b * BLOCK + j][lane];
    }
  }
}

/* Add the form to a vector, or to the blocks of a CSR matrix with sorted rows. */
__attribute__((visibility("default"))) void assemble(const struct plan *plan,
                                                     const double *constants, double *into,
                                                     const int64_t *pointers,
                                                     const int32_t *columns) {
  _Alignas(64) double inputs[INPUTS][LANES], outputs[OUTPUTS][LANES];
  for (intptr_t first = 0, used; first < plan->count; first += used) {
    /* A batch shares one local facet. If it is short, its first cell fills the other lanes. */
    const int32_t *cells = plan->cells + first, *facets = plan->facets ? plan->facets + first : 0;
    used = plan->count - first < LANES ? plan->count - first : LANES;
    while (facets && facets[used - 1] != facets[0]) used--;
    intptr_t batch[LANES];
    for (int lane = 0; lane < LANES; lane++) batch[lane] = cells[lane < used ? lane : 0];
    for (int lane = 0; lane < LANES; lane += 4) gather(plan, batch + lane, lane, inputs);
    evaluate(outputs, inputs, constants, facets ? facets[0] : 0);
    for (int lane = 0; lane < used; lane++)
      scatter(outputs, lane, plan->dofmap + (intptr_t)cells[lane] * ROWS, into, pointers, columns);
  }
}
