/* From a driver's row to 15-bit roots, or to a table's codes, without passing through 16 linear bits. Every
 * path compiles this text, with the operations of l3_neural.h. */

/* The root of a lane under 2^30, rounded down. A float's may have been rounded up to the next. */
L3_INLINE word wide_root(word a) {
#ifdef LANES
    const word root = w_root(a);
    return root - ((a - root * root) >> 31);
#else
    return root_from_bit(a, 1 << 14);
#endif
}

/* Replaces a segment of codes by their levels, with the table's white at L3_WIDE_WHITE. */
L3_INLINE void to_levels(const l3_stream *s, const int32_t *factors, const int32_t *tops, int32_t *codes) {
    const int32_t black = s->wide.black, clipped = s->wide.clipped, shift = s->wide.shift;
    ALONG (i, SEGMENT) {
        const int32_t code = l3_min(l3_max(codes[i], black - tops[i]), black + tops[i]) - black;
        codes[i] = (int32_t)((uint32_t)(codes[i] < clipped ? code : tops[i]) << shift);
    }
    for (int i = 0; i < SEGMENT; i += WORD_LANES)
        *(numbers *)(codes + i) = product(*(numbers *)(codes + i), *(const numbers *)(factors + i));
}

L3_INLINE void to_roots(const l3_stream *s, int32_t *levels) {
    const int32_t knee = (int32_t)s->neural.lift;
    for (uint32_t *at = (uint32_t *)levels, *end = at + SEGMENT; at < end; at += WORD_LANES)
        w_store(at, wide_root(w_clamp(w_load(at), -knee, 2 * L3_WIDE_WHITE - 1 - knee) + (uint32_t)knee));
}

L3_INLINE void to_own_codes(const l3_info *n, int32_t *levels) {
    const int32_t black = n->black_level;
    const word span = w_all((uint32_t)(n->white_level - black));
    for (uint32_t *at = (uint32_t *)levels, *end = at + SEGMENT; at < end; at += WORD_LANES) {
        const word code = w_right(product(w_load(at), span) + (1u << 12), 13) + (uint32_t)black;
        w_store(at, w_clamp(code, 0, 65535));
    }
}

/* As `read_row`. */
L3_FUNCTION void read_wide_row(const l3_stream *s, int32_t y, const void *row, l3_statistics *statistics,
                               uint16_t *codes) {
    const l3_format *f = &s->format;
    const int32_t tile = s->table->info.tile_width, length = SEGMENT - SEGMENT % tile;
    const int32_t first = l3_first_read(s), end = l3_end_read(s);
    int32_t values[SEGMENT] = {0}, factors[SEGMENT], tops[SEGMENT];
    if (!l3_is_wide_packing(f->packing) && (f->packing || f->expansion)) {
        unpack(f, row, first, end, codes);
        if (f->expansion) expand(f, first, end, codes);
        row = codes;
    }
    for (int32_t i = 0; i < tile; i++) {
        const struct l3_site_scale *site = s->wide.sites + l3_site(s, first + i, y);
        for (size_t at = (size_t)i; at < SEGMENT; at += (size_t)tile)
            factors[at] = site->factor, tops[at] = site->top;
    }
    for (int32_t x = first; x < end; x += length) {
        const int32_t count = l3_min(length, end - x);
        if (WORD_LANES > 1 && count == SEGMENT)
            widen(f, row, x, SEGMENT, values); /* much quicker for a known size */
        else widen(f, row, x, count, values);
        if (statistics) l3_count_wide(s, x, y, values, count, statistics);
        to_levels(s, factors, tops, values);
        if (l3_on_wide_roots(s->table)) to_roots(s, values);
        else to_own_codes(&s->table->info, values);
        ALONG (i, count) (codes + x)[i] = (uint16_t)values[i];
    }
}
