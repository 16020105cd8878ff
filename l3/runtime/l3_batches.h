/* The operations on a batch that compilers do not vectorise well on x86. A path that has 64-bit products of
 * its even lanes defines HAS_PRODUCTS, and one with its own way to read a table HAS_GATHER. */

#define BATCHES(x, s) for (int32_t x = 0; x < (s)->format.width; x += BATCH)

/* The next row of a frame or a picture would wait for memory, so each batch fetches its part of that. */
L3_INLINE void fetch_row_ahead(const void *row, size_t first, size_t bytes) {
#if defined(__GNUC__) && defined(LANES)
    for (size_t at = first; at < first + bytes; at += 64)
        __builtin_prefetch((const void *)((uintptr_t)row + at), 0, 2);
#else
    (void)row, (void)first, (void)bytes;
#endif
}

#ifdef HAS_PRODUCTS
/* Multiplies values by their factors, as l3_scaled does. */
L3_INLINE void scale_each(int32_t *values, const int32_t *factors, const int shift) {
    for (int i = 0; i < BATCH; i += LANES) {
        const lanes a = load_lanes(values + i), b = load_lanes(factors + i);
        store_products(values + i, even_products(a, b), even_products(odd_lanes(a), odd_lanes(b)), shift);
    }
}

/* The sums of `count` planes times their factors. */
L3_INLINE void weigh(const int32_t *planes, size_t pitch, const int32_t *factors, const int32_t count,
                     const int shift, int32_t *out) {
    for (int i = 0; i < BATCH; i += LANES) {
        lanes even = all_lanes(0), odd = even;
        for (int32_t k = 0; k < count; k++) {
            const lanes a = load_lanes(planes + (size_t)k * pitch + i), b = all_lanes(factors[k]);
            even += even_products(a, b), odd += even_products(odd_lanes(a), b);
        }
        store_products(out + i, even, odd, shift);
    }
}
#else
L3_INLINE void scale_each(int32_t *L3_RESTRICT values, const int32_t *factors, const int shift) {
    ALONG (i, BATCH) values[i] = l3_scaled(values[i], factors[i], shift);
}

L3_INLINE void weigh(const int32_t *planes, size_t pitch, const int32_t *factors, const int32_t count,
                     const int shift, int32_t *L3_RESTRICT out) {
    ALONG (i, BATCH) {
        uint64_t sum = 0;
        for (int32_t k = 0; k < count; k++)
            sum += wide_product(planes[(size_t)k * pitch + (size_t)i], factors[k]);
        out[i] = (int32_t)(uint32_t)(sum >> shift);
    }
}
#endif

#ifndef HAS_GATHER
/* The table has room for a multiple of 32 entries. */
L3_INLINE void gather(const int32_t *table, int32_t entries, const int32_t *indices,
                      int32_t *L3_RESTRICT out) {
    (void)entries;
    for (int i = 0; i < BATCH; i += 8)
        EACH (k, 8) out[i + k] = table[indices[i + k]];
}
#endif

/* A field is smooth along a row. It comes as `count` nodes from edge to edge, and is laid out in the scratch
 * as a knot for each span. The last knot may lie beyond the frame, where the field goes straight on. */
L3_FUNCTION void lay_field(const l3_flow *s, int32_t field, const int32_t nodes[L3_GRID_ROOM], int32_t count,
                           int32_t least, int32_t most) {
    const int32_t last = (s->format.width + L3_SPAN - 1) / L3_SPAN;
    const int64_t step = (count - 1) * s->pixel_share;
    const int32_t span = (int32_t)(L3_SPAN * step >> 12), start = (int32_t)(step >> 13); /* 2^20 to a node */
    for (int32_t k = 0; k <= last; k += BATCH) {
        int32_t *L3_RESTRICT knots = s->fields + (size_t)field * l3_field_pitch(s->pitch) + k;
        int32_t firsts[BATCH], parts[BATCH], rises[BATCH];
        ALONG (i, BATCH) {
            const int32_t place = start + l3_min(k + i, last) * span;
            firsts[i] = l3_min(place >> 20, count - 2), parts[i] = l3_min(place - (firsts[i] << 20), 1 << 24);
        }
        gather(nodes, count - 1, firsts, knots), gather(nodes + 1, count - 1, firsts, rises);
        ALONG (i, BATCH) rises[i] -= knots[i];
        scale_each(rises, parts, 20);
        ALONG (i, BATCH) knots[i] = l3_clamp(knots[i] + rises[i], least, most);
    }
}

L3_INLINE void spread_field(const l3_flow *s, int32_t field, int32_t x, int32_t *L3_RESTRICT out) {
    const int32_t *knots = s->fields + (size_t)field * l3_field_pitch(s->pitch) + x / L3_SPAN;
    EACH (k, BATCH / L3_SPAN) {
        const int32_t before = knots[k], rise = knots[k + 1] - before;
        ALONG (i, L3_SPAN) out[k * L3_SPAN + i] = before + (rise * i >> 4);
    }
}
