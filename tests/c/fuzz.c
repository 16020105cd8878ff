/* fuzz SEED ROUNDS: damages blobs, mends their checksums, and renders with those that still open.
 * Every buffer has its exact size, so that the sanitizers see a stray byte. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cases.h"
#include "damage.h"

/* Levels and gains up to their limits. A damaged blob's own levels may not allow any. */
static void choose_levels(const l3_table *t, l3_format *f) {
    static int32_t gains[L3_MAX_SITES];
    static l3_levels levels = {0, 0, gains};
    static l3_statistics statistics;
    static const uint16_t expansion[] = {0, 65535, 300};
    static const int32_t wide_expansion[] = {INT32_MIN, 300, INT32_MAX};
    for (int site = 0; site < L3_MAX_SITES; site++) gains[site] = below(1 + (256 << 16)) >> below(12);
    levels.white_level = 1 + (below(L3_MAX_WHITE) >> below(24)),
    levels.black_level = below(levels.white_level);
    f->levels = below(2) ? &levels : NULL, f->statistics = below(2) ? &statistics : NULL;
    if (!below(4)) f->expansion = expansion, f->expansion_entries = 3;
    else if (!below(4)) f->wide_expansion = wide_expansion, f->expansion_entries = 3;
    f->headroom = below(13) - 8;
    if (!l3_scratch_bytes(t, f)) f->levels = NULL, f->wide_expansion = NULL, f->packing %= L3_CODES24;
}

static void render(const l3_table *t) {
    const l3_info *n = &t->info;
    l3_format f = {0};
    f.width = n->tile_width + below(below(8) ? 20 : 300);
    f.height = n->tile_height + below(n->passes && f.width < 12 && !below(4) ? 150 : 5);
    f.origin_x = below(99) - 49, f.origin_y = below(99) - 49;
    f.signed_codes = !below(3), f.samples = below(L3_PLANES32 + 1), f.yuv_matrix = below(2),
    f.full_range = below(2);
    do f.path = below(8);
    while (!l3_has_path(f.path));
    if (below(2))
        f.shot_noise = (uint32_t)below(INT32_MAX) >> below(32),
        f.read_noise = (uint32_t)below(INT32_MAX) >> below(32);
    if (!f.signed_codes) f.packing = below(L3_FLOATS + 1), choose_levels(t, &f);

    const size_t row = l3_input_row_bytes(&f), room = l3_scratch_bytes(t, &f), size = l3_image_bytes(t, &f);
    unsigned char *codes = malloc(row * (size_t)f.height);
    void *scratch = malloc(room);
    const l3_input in = {codes, row * (size_t)f.height, row};
    const l3_output out = {malloc(size), size, 0};
    for (size_t i = 0; i < in.size; i++) codes[i] = (unsigned char)(below(256) >> (i % 2 ? below(9) : 0));

    /* This takes the fast schedule, and the stream below must give the same bits in the least scratch. */
    const size_t fast_room = l3_fast_scratch_bytes(t, &f);
    void *fast = malloc(fast_room);
    assert(l3_render(t, &f, NULL, in, out, fast, fast_room) == L3_OK);
    free(fast);
    assert(l3_render(t, &f, NULL, in, out, scratch, room - 1) == L3_SHORT_BUFFER);
    assert(l3_render(t, &f, NULL, (l3_input){codes, in.size - 1, row}, out, scratch, room) ==
           L3_SHORT_BUFFER);
    assert(l3_render(t, &f, NULL, in, (l3_output){out.data, out.size - 1, 0}, scratch, room) ==
           L3_SHORT_BUFFER);
    assert(l3_render(t, &f, NULL, (l3_input){codes, in.size, row - 1}, out, scratch, room) == L3_BAD_SIZE ||
           row == 1);
    assert(l3_render(t, &f, NULL, in, out, NULL, room) == L3_BAD_ARGUMENT);
    assert(l3_render(t, &f, &(l3_region){1, 0, f.width, 1}, in, out, scratch, room) == L3_BAD_SIZE);
    assert(l3_render(t, &f, &(l3_region){0, INT32_MAX, 1, INT32_MAX}, in, out, scratch, room) == L3_BAD_SIZE);

    /* Pushes and pulls in any order lose no row. */
    l3_stream stream;
    const int is_nv12 = f.samples == L3_NV12;
    const size_t stride = is_nv12 ? (size_t)f.width : size / (size_t)f.height;
    const size_t block_bytes = is_nv12 ? 3 * stride + stride % 2 : stride * (size_t)n->block;
    const l3_output block = {malloc(block_bytes), block_bytes, 0};
    const int started = l3_start(&stream, t, &f, scratch, room) == L3_OK;
    assert(started ? l3_push_bytes(&stream, codes, row - 1) == L3_SHORT_BUFFER : is_nv12 && f.height % 2);
    for (int32_t pushed = 0, pulled = 0, rows; started && pulled < f.height;) {
        if (below(3)) {
            pushed += l3_push_bytes(&stream, codes + (size_t)pushed * row, row) == L3_OK;
            continue;
        }
        assert(l3_pull(&stream, block, &rows) == L3_OK);
        assert(!memcmp(block.data, (char *)out.data + (size_t)pulled * stride, (size_t)rows * stride));
        pulled += rows;
    }
    f.width = n->tile_width - 1;
    assert(l3_start(&stream, t, &f, scratch, room) == L3_BAD_SIZE &&
           l3_push_bytes(&stream, codes, row) == L3_BAD_ARGUMENT);
    free(codes), free(scratch), free(out.data), free(block.data);
}

int main(int count, char **words) {
    test_case seeds[64], c = {0};
    int32_t known = 0, opened = 0, refused = 0;
    assert(count == 3);
    state = strtoull(words[1], NULL, 10);
    for (const unsigned char *at = cases; next_case(&at, &c);)
        if (c.is.blob_bytes) seeds[known++] = c;
    for (long round = atol(words[2]); round > 0; round--) {
        const test_case *seed = &seeds[below(known)];
        const size_t size = (size_t)(below(10) ? seed->is.blob_bytes : 16 + below(seed->is.blob_bytes - 16));
        uint32_t *blob = memcpy(malloc(size), seed->blob, size);
        l3_table table;
        for (int32_t times = 1 + below(3); times > 0; times--) damage(blob, (int32_t)size / 4);
        const int mended = below(10);
        if (mended) mend(blob, size);
        if (l3_open(&table, blob, size) == L3_OK) {
            assert(mended || !memcmp(blob, seed->blob, size));
            render(&table), opened++;
        } else {
            assert(l3_scratch_bytes(&table, &(l3_format){.width = 16, .height = 16}) == 0), refused++;
        }
        free(blob);
    }
    printf("%d opened, %d refused\n", opened, refused);
    return 0;
}
