/* The program of a neural filter, as its blob holds it, and where its planes lie in the scratch.
 *
 * A plane has one 32-bit word for each block. Layers that lag the mosaic by the same number of rows form a
 * pass, which goes along a row a chunk at a time. A plane that only its own pass reads holds one chunk. The
 * others hold a ring of rows, each sorted by phase, so that the blocks of a chunk share their weights. */
#ifndef L3_PROGRAM_H
#define L3_PROGRAM_H

#include "l3.h"

#define L3_CHUNK 64 /* blocks */
#define L3_MAX_PORTS 4

#define L3_WIDE_WHITE (1 << 29) /* of the levels whose roots have 15 bits */

enum { L3_NO_ROOTS, L3_NARROW_ROOTS, L3_WIDE_ROOTS }; /* of 12 and of 15 bits */
enum { L3_LINEAR, L3_NOISE, L3_LOG, L3_HIDDEN, L3_GATE, L3_OUTPUT, L3_RESIDUAL, L3_OPERATIONS };

struct l3_program {
    int32_t layers, reads, words, ring_rows, chunks, mosaic_depth;
    int32_t image, strengths; /* the reads that hold the first output, and smoothing's strengths */
    uint32_t shot_noise, read_noise, least_noise;
    /* Whether the layers work on the square root of the light. If so, each channel's square has a factor for
     * each of four outputs, with 1 at 65536; constants follow. */
    int32_t on_roots, root_matrix[5][4];
};

/* A further input or output: so many planes from a read on. Inputs have rings, and lag 0 as the mosaic does.
 */
struct l3_port {
    int32_t read, planes, lag;
};

/* What version 3 adds. The reads of the inputs follow those of the last layer. */
struct l3_extension {
    int32_t largest_square; /* that a wide filter's matrix takes without overflow */
    int32_t inputs, outputs;
    struct l3_port ports[L3_MAX_PORTS]; /* the inputs first */
};

/* Its reads are its inputs, then its operands, then its results. For each phase and each group of four
 * outputs, its words are four biases, four shifts, and four words of weights for every input. */
typedef struct l3_layer {
    int32_t operation, lag, groups, inputs, phases;
} l3_layer;

/* A plane, seen from `down` rows and `across` blocks away. `first` counts chunks if `depth` is 0. */
struct l3_read {
    int32_t first, depth, down, across;
};

typedef struct {
    const l3_layer *layers;
    int32_t count;
    const uint32_t *data;
    size_t words, first_read, reads;
} l3_pass;

/* The planes that a group of four outputs takes beside the inputs, and those that it fills. */
static inline size_t l3_operands(int32_t operation) {
    return operation == L3_LOG || operation == L3_GATE ? 2 : operation == L3_RESIDUAL;
}

static inline size_t l3_results(int32_t operation) {
    return operation == L3_OUTPUT ? 4 : operation == L3_LINEAR || operation == L3_GATE ? 2 : 1;
}

static inline size_t l3_reads(const l3_layer *l) {
    return (size_t)l->inputs + (size_t)l->groups * (l3_operands(l->operation) + l3_results(l->operation));
}

static inline size_t l3_words(const l3_layer *l) { return 4 * (size_t)l->groups * (size_t)(2 + l->inputs); }

/* The blocks on each side that a block's results depend on, which is the lag of the last pass. */
static inline int32_t l3_program_reach(const l3_table *t) { return t->info.patch / 4; }

static inline int l3_on_wide_roots(const l3_table *t) {
    return t->program && t->program->on_roots == L3_WIDE_ROOTS;
}

/* Brings white close to 2^23, so that twice white has a root of 12 bits. */
static inline uint32_t l3_root_factor(const l3_info *n) {
    return ((1u << 23) - 1) / (uint32_t)(n->white_level - n->black_level);
}

/* The channels of a temporal filter's history, or 0. Its ports are the history, the gate's memory, and the
 * next of each. The blob then ends with the channel of each site. */
static inline int32_t l3_remembered(const l3_table *t) {
    const struct l3_extension *e = t->extension;
    if (!e || e->inputs != 2 || e->outputs != 2 || t->program->on_roots == L3_NARROW_ROOTS) return 0;
    const struct l3_port *p = e->ports;
    const int fits =
        p[0].planes == p[2].planes && p[1].planes == 1 && p[3].planes == 1 && p[2].lag == p[3].lag;
    return fits && p[0].planes < 128 ? p[0].planes / 2 : 0;
}

#define L3_PEDESTAL 512 /* what black is in a history of levels, so that noise fits below it */

/* Whether the sizes are within their limits, and then whether every index and shift is. */
int l3_program_is_bounded(const l3_table *t);
int l3_program_is_valid(const l3_table *t);

/* The scratch for the planes; and a stream's pointers into it, with the noise of its frame. */
uint64_t l3_program_bytes(const l3_table *t, int32_t width);
void l3_start_program(l3_stream *s, void *scratch);

/* After the last pass, the count is 0. */
l3_pass l3_first_pass(const l3_table *t);
l3_pass l3_next_pass(const l3_table *t, l3_pass before);

/* Moves the line buffer, which holds row `fed` of those that the stream took, into the mosaic's planes. */
void l3_store_mosaic(const l3_stream *s, int32_t fed);

/* Points the offsets of a pass's reads at the first chunk of a phase of a row. */
void l3_find_planes(const l3_stream *s, l3_pass pass, int32_t row, int32_t phase);

#endif
