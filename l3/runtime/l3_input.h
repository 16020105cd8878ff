/* From a driver's row to the table's codes. Plain C that each path compiles for its own processor. */

#define SEGMENT 128 /* pixels converted at a time; more than any period */
#define GROUPS 32   /* of 4 packed pixels, unpacked at a time */

/* The two lowest fields of a word, each in its own half. */
L3_INLINE uint64_t two_fields(uint64_t word, int bits) {
    const uint64_t mask = ((uint64_t)1 << bits) - 1;
    return (word & mask) | (word >> bits & mask) << 32;
}

L3_INLINE uint64_t in_both_halves(uint32_t mask) { return (uint64_t)mask << 32 | mask; }

/* The four lowest fields of a word, each in its own quarter. */
L3_INLINE uint64_t four_fields(uint64_t word, int bits) {
    const uint64_t pairs = two_fields(word, 2 * bits), mask = in_both_halves((1u << bits) - 1);
    return (pairs & mask) | (pairs >> bits & mask) << 16;
}

/* The four codes that start at a word's lowest byte. */
L3_INLINE uint64_t four_codes(uint64_t word, const int32_t packing) {
    const uint64_t pairs = two_fields(word, 24), first_high = (pairs & in_both_halves(0xFF)) << 4;
    switch (packing) {
    case L3_MIPI10: return four_fields(word, 8) << 2 | four_fields(word >> 32, 2);
    case L3_MIPI14: return four_fields(word, 8) << 6 | four_fields(word >> 32, 6);
    case L3_MIPI12:
        return first_high | (pairs >> 16 & in_both_halves(0xF)) | (pairs & in_both_halves(0xFF00)) << 12 |
               (pairs >> 4 & in_both_halves(0xF0000));
    case L3_12PACKED:
        return first_high | (pairs >> 8 & in_both_halves(0xF)) | (pairs & in_both_halves(0xFFF000)) << 4;
    default: return four_fields(word, l3_packing_bits(packing));
    }
}

/* Unpacks the pixels from `x`, a multiple of 4, to `end`. No byte beyond the row is read. */
L3_INLINE void unpack_groups(const uint8_t *row, size_t row_bytes, int32_t x, int32_t end, uint16_t *codes,
                             const int32_t packing) {
    const size_t group_bytes = (size_t)l3_packing_bits(packing) / 2;
    for (; x < end; x += 4 * GROUPS) {
        const size_t start = (size_t)x / 4 * group_bytes, needed = GROUPS * group_bytes + 8;
        const uint8_t *bytes = row + start;
        uint8_t last[8 * GROUPS];
        uint64_t words[GROUPS];
        if (row_bytes - start < needed) bytes = memcpy(memset(last, 0, needed), bytes, row_bytes - start);
        for (size_t i = 0; i < GROUPS; i++) memcpy(words + i, bytes + i * group_bytes, 8);
        for (size_t i = 0; i < GROUPS; i++) words[i] = four_codes(words[i], packing);
        if (end - x >= 4 * GROUPS) memcpy(codes + x, words, sizeof words); /* much quicker for a known size */
        else memcpy(codes + x, words, 2 * (size_t)(end - x));
    }
}

L3_FUNCTION void unpack(const l3_format *f, const uint8_t *L3_RESTRICT row, int32_t x, int32_t end,
                        uint16_t *L3_RESTRICT codes) {
    const size_t bytes = l3_input_row_bytes(f);
    switch (f->packing) {
    case L3_CODES16: memcpy(codes + x, row + 2 * x, 2 * (size_t)(end - x)); break;
    case L3_MIPI10: unpack_groups(row, bytes, x, end, codes, L3_MIPI10); break;
    case L3_MIPI12: unpack_groups(row, bytes, x, end, codes, L3_MIPI12); break;
    case L3_MIPI14: unpack_groups(row, bytes, x, end, codes, L3_MIPI14); break;
    case L3_10P: unpack_groups(row, bytes, x, end, codes, L3_10P); break;
    case L3_12P: unpack_groups(row, bytes, x, end, codes, L3_12P); break;
    case L3_12PACKED: unpack_groups(row, bytes, x, end, codes, L3_12PACKED); break;
    default:
        for (; x < end; x++) codes[x] = row[x];
    }
}

L3_FUNCTION void expand(const l3_format *f, int32_t x, int32_t end, uint16_t *L3_RESTRICT codes) {
    const size_t last = f->expansion_entries - 1;
    for (; x < end; x++) codes[x] = f->expansion[codes[x] < last ? codes[x] : last];
}

/* A float times 2^24, rounded, and within 32 times that. It takes no floating-point unit. */
L3_INLINE int32_t code_of_float(uint32_t bits) {
    const int32_t size = l3_min((int32_t)(bits & INT32_MAX), 0x41FFFFFF);
    const int32_t halves = ((size & 0x7FFFFF) | 0x800000) << 7 >> l3_min(132 - (size >> 23), 31);
    return bits >> 31 ? -((halves + 1) >> 1) : (halves + 1) >> 1;
}

/* The linear codes of `count` pixels from `x`. Those of up to 16 bits have been unpacked. */
L3_INLINE void widen(const l3_format *f, const uint8_t *row, int32_t x, int32_t count,
                     int32_t *L3_RESTRICT out) {
    const size_t bytes = l3_is_wide_packing(f->packing) ? (size_t)l3_packing_bits(f->packing) / 8 : 2;
    uint16_t narrow[SEGMENT];
    row += bytes * (size_t)x;
    if (bytes != 3) memcpy(bytes == 2 ? (void *)narrow : out, row, bytes * (size_t)count);
    if (bytes == 3)
        ALONG (i, count) out[i] = row[3 * i] | row[3 * i + 1] << 8 | row[3 * i + 2] << 16;
    else if (f->packing == L3_FLOATS)
        ALONG (i, count) out[i] = code_of_float((uint32_t)out[i]);
    else if (f->signed_codes && bytes == 2)
        ALONG (i, count) out[i] = (int16_t)narrow[i];
    else if (bytes == 2)
        ALONG (i, count) out[i] = narrow[i];
    const int32_t *lookup = f->wide_expansion, last = (int32_t)((f->expansion_entries - 1) & INT32_MAX);
    for (int32_t i = 0; lookup && i < count; i++) out[i] = lookup[l3_min(l3_max(out[i], 0), last)];
}

/* Fills `length` places with the `period` numbers at their start. */
L3_FUNCTION void repeat(uint16_t *numbers, int32_t period, int32_t length) {
    for (int32_t done = period; done < length; done *= 2)
        memcpy(numbers + done, numbers, 2 * (size_t)l3_min(done, length - done));
}

/* Moves codes from the frame's levels to the table's. A clipped code stays clipped whatever its gain. */
L3_FUNCTION void apply_levels(const l3_stream *s, int32_t y, int32_t x, int32_t end, uint16_t *codes) {
    const l3_info *n = &s->table->info;
    const int32_t black = s->format.levels->black_level, white = s->format.levels->white_level;
    const int32_t new_black = n->black_level, new_white = n->white_level, shift = s->level_shift - 1;
    const int32_t length = SEGMENT - SEGMENT % n->tile_width;
    uint16_t factors[SEGMENT];
    for (int32_t i = 0; i < n->tile_width; i++)
        factors[i] = (uint16_t)l3_level_factor(s, l3_site(s, x + i, y));
    repeat(factors, n->tile_width, length);
    for (; x < end; x += length) {
        const int32_t count = l3_min(length, end - x);
        uint16_t *own = codes + x;
        for (int32_t i = 0; i < count; i++) {
            const int32_t code = new_black + ((((own[i] - black) * factors[i] >> shift) + 1) >> 1);
            own[i] = (uint16_t)l3_min(l3_max(code, own[i] < white ? 0 : new_white), 65535);
        }
    }
}

/* Converts as much of row `y` as the stream reads, and adds it to the statistics if they are given. */
L3_FUNCTION void read_row(const l3_stream *s, int32_t y, const void *row, l3_statistics *statistics,
                          uint16_t *codes) {
    const int32_t x = l3_first_read(s), end = l3_end_read(s);
    unpack(&s->format, row, x, end, codes);
    if (s->format.expansion) expand(&s->format, x, end, codes);
    if (statistics) l3_count_row(s, y, codes, statistics);
    if (s->format.levels) apply_levels(s, y, x, end, codes);
}
