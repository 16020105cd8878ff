/* From results to 8-bit sRGB and the video formats made of it. Plain C that each path compiles for its own
 * processor. Every loop covers a whole batch in planes of one colour, which is what compilers vectorise. */

#ifdef LANES
#define BATCH L3_MAX_BATCH /* pixels */
#else
#define BATCH 16 /* a microcontroller's stack is small */
#endif

#define IN_PLANES 0 /* as a group_stride: the results are one batch, in a plane for each of three outputs */

#ifndef HAS_LOOK_UP
/* Reads a table of 256 entries. A path that has its own way may take `count` to be a multiple of 32. */
L3_INLINE void look_up(const uint16_t *table, const uint16_t *indices, size_t count,
                       uint16_t *L3_RESTRICT out) {
    for (size_t i = 0; i < count; i++) out[i] = table[indices[i]];
}
#endif

/* Splits groups of four numbers into four planes. */
L3_INLINE void to_planes(const int32_t *L3_RESTRICT quads, const size_t count, int32_t *L3_RESTRICT planes,
                         const size_t pitch) {
    for (size_t i = 0; i < count; i++)
        for (size_t o = 0; o < 4; o++) planes[o * pitch + i] = quads[4 * i + o];
}

L3_INLINE uint64_t wide_product(int32_t a, int32_t b) { return (uint64_t)((int64_t)a * b); }
L3_INLINE uint16_t high_half(uint16_t a, uint16_t b) { return (uint16_t)((uint32_t)a * (uint32_t)b >> 16); }

L3_INLINE uint16_t to_linear(uint64_t sum, int32_t constant) {
    int64_t value = ((int64_t)sum >> 16) + constant;
    value = value > 0 ? value : 0;
    return (uint16_t)(value < 65535 ? value : 65535);
}

/* One colour of 16-bit linear sRGB from three outputs, which often are the colours already. */
L3_INLINE void mix_three(const int32_t *row, int32_t colour, const int32_t *planes,
                         uint16_t *L3_RESTRICT out) {
    const int32_t a = row[0], b = row[1], c = row[2], constant = row[3];
    const int32_t *second = planes + BATCH, *third = second + BATCH, *own = planes + colour * BATCH;
    if (row[colour] == 65536 && !a + !b + !c == 2 && !constant)
        for (int i = 0; i < BATCH; i++) out[i] = l3_saturate(own[i]);
    else
        for (int i = 0; i < BATCH; i++)
            out[i] =
                to_linear(wide_product(a, planes[i]) + wide_product(b, second[i]) + wide_product(c, third[i]),
                          constant);
}

L3_INLINE uint16_t mix_any(const int32_t *row, size_t outputs, const int32_t *pixel, size_t group_stride) {
    uint64_t sum = 0;
    for (size_t o = 0; o < outputs; o++) sum += wide_product(row[o], pixel[o / 4 * group_stride + o % 4]);
    return to_linear(sum, row[outputs]);
}

L3_INLINE void apply_curve(const l3_table *t, const uint16_t *linear, uint8_t *L3_RESTRICT out) {
    uint16_t knots[BATCH], below[BATCH], above[BATCH];
    for (int i = 0; i < BATCH; i++) knots[i] = linear[i] >> 8;
    if (t->has_straight_curve)
        for (int i = 0; i < BATCH; i++)
            below[i] = l3_straight_knot(knots[i]), above[i] = l3_straight_knot((uint16_t)(knots[i] + 1));
    else look_up(t->srgb_curve, knots, BATCH, below), look_up(t->srgb_curve + 1, knots, BATCH, above);
    for (int i = 0; i < BATCH; i++) {
        /* (below * rest + above * part + 2^15) >> 16, a byte at a time to stay within 16 bits */
        const uint16_t part = linear[i] & 255, rest = (uint16_t)(256 - part);
        const uint16_t low = (uint16_t)((below[i] & 255) * rest + (above[i] & 255) * part);
        const uint16_t high = (uint16_t)((below[i] >> 8) * rest + (above[i] >> 8) * part);
        out[i] = (uint8_t)((uint16_t)(high + (low >> 8) + 128) >> 8);
    }
}

/* Writes a batch of 8-bit sRGB in three planes, `pitch` bytes apart, of which `count` pixels are real. */
L3_FUNCTION void to_srgb8(const l3_stream *s, const int32_t *results, size_t group_stride, int32_t count,
                          uint8_t *srgb, size_t pitch) {
    const int32_t *row = s->format.srgb_matrix ? s->format.srgb_matrix : s->table->srgb_matrix;
    const int32_t outputs = s->table->info.outputs;
    uint16_t linear[3][BATCH];
    if (outputs == 3) {
        int32_t planes[4 * BATCH], last[4 * BATCH];
        if (group_stride != IN_PLANES) {
            if (count < BATCH) results = memcpy(memset(last, 0, sizeof last), results, 16 * (size_t)count);
            to_planes(results, BATCH, planes, BATCH);
            results = planes;
        }
        for (int32_t colour = 0; colour < 3; colour++)
            mix_three(row + 4 * colour, colour, results, linear[colour]);
    } else {
        for (int32_t colour = 0; colour < 3; colour++, row += outputs + 1)
            for (int32_t i = 0; i < BATCH; i++)
                linear[colour][i] =
                    i < count ? mix_any(row, (size_t)outputs, results + 4 * i, group_stride) : 0;
    }
    for (size_t colour = 0; colour < 3; colour++)
        apply_curve(s->table, linear[colour], srgb + colour * pitch);
}

L3_FUNCTION void pack_rgb(int32_t samples, const uint8_t *L3_RESTRICT r, uint8_t *L3_RESTRICT out) {
    const uint8_t *g = r + BATCH, *b = g + BATCH;
    const uint8_t *first = samples == L3_BGRA ? b : r, *third = samples == L3_BGRA ? r : b;
    if (samples == L3_SRGB8) {
        for (int i = 0; i < BATCH; i++) out[3 * i] = r[i], out[3 * i + 1] = g[i], out[3 * i + 2] = b[i];
    } else if (samples == L3_RGB565) {
        for (int i = 0; i < BATCH; i++) {
            out[2 * i] = (uint8_t)(g[i] >> 2 << 5 | b[i] >> 3);
            out[2 * i + 1] = (uint8_t)(r[i] >> 3 << 3 | g[i] >> 5);
        }
    } else {
        uint16_t halves[2 * BATCH];
        for (int i = 0; i < BATCH; i++)
            halves[2 * i] = (uint16_t)(first[i] | g[i] << 8), halves[2 * i + 1] = third[i] | 0xFF00;
        memcpy(out, halves, sizeof halves);
    }
}

/* Writes a run of one row's pixels: to the image, or for YUV to a row of colour planes. */
L3_FUNCTION void emit_srgb8(const l3_stream *s, const int32_t *results, size_t group_stride, int32_t pixels,
                            uint8_t *out) {
    const int is_yuv = l3_is_yuv(s->format.samples);
    uint8_t planes[3 * BATCH], last[4 * BATCH];
    for (int32_t x = 0; x < pixels; x += BATCH) {
        const int32_t count = l3_min(BATCH, pixels - x);
        to_srgb8(s, results + 4 * x, group_stride, count, is_yuv ? out + x : planes,
                 is_yuv ? l3_colour_pitch(&s->format) : BATCH);
        if (is_yuv) continue;
        uint8_t *own = out + (size_t)x * s->pixel_bytes;
        pack_rgb(s->format.samples, planes, count < BATCH ? last : own);
        if (count < BATCH) memcpy(own, last, (size_t)count * s->pixel_bytes);
    }
}

/* Two batches of luma, from three planes. Sums have 8 bits of fraction. */
L3_FUNCTION void to_luma(const l3_yuv *k, const uint8_t *r, size_t pitch, uint8_t *L3_RESTRICT out) {
    const uint16_t red = k->luma[0], green = k->luma[1], blue = k->luma[2], bias = k->luma_bias;
    uint16_t wide[3][2 * BATCH];
    for (size_t colour = 0; colour < 3; colour++)
        for (size_t i = 0; i < 2 * BATCH; i++) wide[colour][i] = (uint16_t)(r[colour * pitch + i] << 8);
    for (int i = 0; i < 2 * BATCH; i++) {
        const int sum =
            bias + high_half(wide[0][i], red) + high_half(wide[1][i], green) + high_half(wide[2][i], blue);
        out[i] = (uint8_t)((uint16_t)sum >> 8);
    }
}

L3_INLINE uint16_t sum_of_pair(const uint8_t *pair) {
    uint16_t both;
    memcpy(&both, pair, 2);
    return (uint16_t)((both & 255) + (both >> 8));
}

/* A batch of Cb and Cr in turn, each of the mean of a square that spans two rows. */
L3_FUNCTION void to_chroma(const l3_yuv *k, const uint8_t *top, const uint8_t *bottom, size_t pitch,
                           uint8_t *L3_RESTRICT out) {
    const uint16_t half = k->half, cb_red = k->cb_red, cr_blue = k->cr_blue, zero = 128 * 256 + 127;
    const uint16_t cb_green = (uint16_t)(half - cb_red), cr_green = (uint16_t)(half - cr_blue);
    uint16_t means[3][BATCH];
    for (size_t colour = 0; colour < 3; colour++, top += pitch, bottom += pitch)
        for (int i = 0; i < BATCH; i++)
            means[colour][i] = (uint16_t)((sum_of_pair(top + 2 * i) + sum_of_pair(bottom + 2 * i)) << 6);
    for (int i = 0; i < BATCH; i++) {
        const uint16_t r = means[0][i], g = means[1][i], b = means[2][i];
        const uint16_t cb =
            (uint16_t)(zero + high_half(b, half) - high_half(r, cb_red) - high_half(g, cb_green));
        const uint16_t cr =
            (uint16_t)(zero + high_half(r, half) - high_half(b, cr_blue) - high_half(g, cr_green));
        const uint16_t both = (uint16_t)(cb >> 8 | (cr & 0xFF00));
        memcpy(out + 2 * i, &both, 2);
    }
}

/* Without `chroma`, writes `top` as YUYV. With it, writes the luma of `top`, that of `bottom` if it is
 * another row, and their row of NV12's chroma. */
L3_FUNCTION void write_yuv(const l3_format *f, size_t width, uint8_t *top, uint8_t *bottom, l3_output image,
                           uint8_t *chroma) {
    const size_t pitch = l3_colour_pitch(f);
    uint8_t *out = image.data, lumas[2 * BATCH], chromas[2 * BATCH], both[4 * BATCH];
    const l3_yuv k = l3_yuv_of(f);
    for (size_t end = width; end < 3 * pitch; end += pitch) /* an odd width's last pixel pairs with itself */
        top[end] = top[end - 1], bottom[end] = bottom[end - 1];
    for (size_t x = 0; x < width; x += 2 * BATCH) {
        const size_t count = (size_t)l3_min(2 * BATCH, (int32_t)(width - x)), paired = count + count % 2;
        const int is_whole = count == 2 * BATCH;
        to_chroma(&k, top + x, bottom + x, pitch, chroma && is_whole ? chroma + x : chromas);
        if (!chroma) {
            uint8_t *L3_RESTRICT to = is_whole ? out + 2 * x : both;
            to_luma(&k, top + x, pitch, lumas);
            for (int i = 0; i < 2 * BATCH; i++) to[2 * i] = lumas[i], to[2 * i + 1] = chromas[i];
            if (!is_whole) memcpy(out + 2 * x, both, 2 * paired);
            continue;
        }
        if (!is_whole) memcpy(chroma + x, chromas, paired);
        for (size_t y = 0; y < 1u + (bottom != top); y++) {
            to_luma(&k, (y ? bottom : top) + x, pitch, is_whole ? out + y * image.stride + x : lumas);
            if (!is_whole) memcpy(out + y * image.stride + x, lumas, count);
        }
    }
}

L3_FUNCTION void pack_yuv(const l3_stream *s, uint8_t *top, uint8_t *bottom, l3_output image,
                          uint8_t *chroma) {
    write_yuv(&s->format, (size_t)s->region.width, top, bottom, image, chroma);
}
