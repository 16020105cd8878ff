/* From a neural filter's results to samples. Every path compiles this text, with the operations of
 * l3_neural.h.
 *
 * Such results stay as the last layer gave them: a plane for each output and each pixel of a block. Here the
 * left and the right pixels of a row are zipped, a batch at a time, into one plane for each output. */

L3_INLINE void zip(const int32_t *L3_RESTRICT even, const int32_t *L3_RESTRICT odd,
                   int32_t *L3_RESTRICT out) {
    for (size_t i = 0; i < BATCH / 2; i++) out[2 * i] = even[i], out[2 * i + 1] = odd[i];
}

/* Turns roots into outputs. A wide filter's have 8 more bits, which are rounded away unless the samples can
 * hold them. */
L3_FUNCTION void square(const l3_stream *s, int32_t *L3_RESTRICT planes) {
    const int32_t(*matrix)[4] = s->table->program->root_matrix, samples = s->format.samples;
    const size_t outputs = (size_t)s->table->info.outputs;
    const int is_wide = l3_on_wide_roots(s->table);
    const uint32_t black = s->neural.black, shift = (uint32_t)(is_wide ? 7 - s->format.headroom : 15);
    const uint32_t dropped = is_wide && samples != L3_FLOAT32 && samples != L3_PLANES32 ? 8 : 0;
    const int32_t largest = is_wide ? s->table->extension->largest_square : INT32_MAX;
    const uint32_t black_root = s->neural.black_root;
    uint32_t squares[4 * BATCH];
    for (size_t i = 0; i < outputs * BATCH; i++) {
        const uint32_t root = (uint32_t)l3_min(l3_max(planes[i], 0), 65535);
        squares[i] =
            root == black_root ? 0 : (uint32_t)within((int32_t)((root * root >> shift) - black), largest);
    }
    for (size_t o = 0; o < outputs; o++) {
        const word constant = w_all((uint32_t)matrix[4][o] + (1u << dropped >> 1));
        word sums[BATCH / WORD_LANES];
        for (size_t i = 0; i < BATCH / WORD_LANES; i++) sums[i] = constant;
        for (size_t c = 0; c < outputs; c++) /* most matrices only scale the channels */
            for (size_t i = 0; matrix[c][o] && i < BATCH / WORD_LANES; i++)
                sums[i] +=
                    product(w_load(squares + c * BATCH + i * WORD_LANES), w_all((uint32_t)matrix[c][o]));
        for (size_t i = 0; i < BATCH / WORD_LANES; i++)
            w_store((uint32_t *)planes + o * BATCH + i * WORD_LANES, w_right(sums[i], dropped));
    }
}

/* A whole batch of three outputs, straight from their left and right pixels. */
L3_INLINE void pack_uint16(const int32_t *L3_RESTRICT results, size_t pitch, unsigned char *L3_RESTRICT out) {
    uint32_t words[3 * BATCH / 2];
    for (size_t i = 0; i < BATCH / 2; i++) {
        uint32_t samples[6];
        EACH (k, 6)
            samples[k] = (uint32_t)l3_min(l3_max(results[(size_t)(k % 3 * 4 + k / 3) * pitch + i], 0), 65535);
        EACH (k, 3) words[3 * i + (size_t)k] = samples[2 * k] | samples[2 * k + 1] << 16;
    }
    memcpy(out, words, sizeof words);
}

/* Samples that have no quicker way go as a table's results do, in groups of four outputs. */
L3_FUNCTION void emit_batch(const l3_stream *s, const int32_t *L3_RESTRICT planes, int32_t count, void *out) {
    const size_t outputs = (size_t)s->table->info.outputs;
    int32_t *L3_RESTRICT quads = s->grid.spans + outputs * BATCH;
    if (s->format.samples == L3_PLANES32) {
        for (size_t o = 0; o < outputs; o++)
            emit_plane(s, planes + o * BATCH, 1, count, (uint32_t *)out + o * (size_t)s->region.width);
        return;
    }
    if (l3_is_srgb(s->format.samples) && outputs == 3) {
        emit_srgb8(s, planes, IN_PLANES, count, out);
        return;
    }
    for (size_t first = 0; first < outputs; first += 4) {
        const int32_t *own[4];
        EACH (o, 4) own[o] = planes + (first + (size_t)o < outputs ? first + (size_t)o : first) * BATCH;
        for (size_t i = 0; i < BATCH; i++)
            EACH (o, 4) quads[first * BATCH + 4 * i + (size_t)o] = own[o][i];
    }
    emit(s, quads, 4 * BATCH, count, out);
}

/* Writes `pixels` of one row, from pixel `first` of its results. */
L3_FUNCTION void emit_filtered(const l3_stream *s, const int32_t *results, int32_t first, int32_t pixels,
                               void *out) {
    const l3_table *t = s->table;
    const size_t pitch = l3_plane_pitch(s), step = l3_pixel_step(s), is_odd = (size_t)first % 2;
    const int is_plain =
        s->format.samples == L3_UINT16 && t->info.outputs == 3 && !t->program->on_roots && !is_odd;
    int32_t *planes = s->grid.spans;
    for (int32_t x = 0; x < pixels; x += BATCH) {
        const int32_t *left = results + (first + x) / 2;
        unsigned char *to = (unsigned char *)out + (size_t)x * step;
        if (is_plain && pixels - x >= BATCH) {
            pack_uint16(left, pitch, to);
            continue;
        }
        for (size_t o = 0; o < (size_t)t->info.outputs; o++, left += 4 * pitch)
            zip(left + is_odd * pitch, is_odd ? left + 1 : left + pitch, planes + o * BATCH);
        if (t->program->on_roots) square(s, planes);
        emit_batch(s, planes, l3_min(BATCH, pixels - x), to);
    }
}
