/* The grey pictures that the motion search compares, each half the size of the one before. Plain C that each
 * path compiles for its own processor. */

L3_INLINE uint16_t share_of(uint16_t number, uint16_t share) {
    return (uint16_t)((uint32_t)number * share >> 16);
}

L3_INLINE void mix_channels(const int16_t *L3_RESTRICT pixels, const int16_t *shares, size_t first,
                            size_t count, int16_t *L3_RESTRICT to, const size_t depth) {
    for (size_t x = first; x < count; x++) {
        int32_t sum = 1 << 14;
        for (size_t c = 0; c < depth; c++) sum += pixels[x * depth + c] * shares[c];
        to[x] = (int16_t)(sum >> 15 & 32767);
    }
}

/* A row of the picture, with its channels mixed in the shares that they have of the tile. */
L3_FUNCTION void mix_row(const l3_sources *s, const int16_t *shares, int32_t y, int16_t *to) {
    const size_t width = (size_t)s->layout->width, depth = (size_t)s->layout->depth;
    const int16_t *pixels = s->picture + (size_t)y * width * depth;
    size_t done = 0;
#ifdef HAS_MOTION_SUMS
    if (depth == 4) done = mix_four(pixels, shares, width, to);
#endif
    if (depth == 4) mix_channels(pixels, shares, done, width, to, 4);
    else if (depth == 3) mix_channels(pixels, shares, done, width, to, 3);
    else mix_channels(pixels, shares, done, width, to, depth);
}

/* The sums of `count` rows, each times a share. */
L3_INLINE void add_shares(const uint16_t *const *rows, int32_t count, size_t width,
                          uint16_t *L3_RESTRICT to) {
    const uint16_t share = (uint16_t)(65535 / count), second = count > 1 ? share : 0;
    const uint16_t *a = rows[0], *b = rows[count > 1];
    for (size_t x = 0; x < width; x++)
        to[x] = (uint16_t)(share_of(a[x] & 32767, share) + share_of(b[x] & 32767, second));
    for (int32_t i = 2; i < count; i++)
        for (size_t x = 0; x < width; x++) to[x] = (uint16_t)(to[x] + share_of(rows[i][x] & 32767, share));
}

/* A row of grey from the rows under its boxes. `means` has room for a row and a box. */
L3_FUNCTION void box_means(const l3_sources *s, const uint16_t *const *rows, uint16_t *means, uint16_t *to) {
    const l3_layout *l = s->layout;
    const int32_t width = l->width, left = (s->box_width - 1) / 2;
    const uint16_t *columns[L3_MAX_TILE] = {means};
    add_shares(rows, s->box_height, (size_t)width, means + left);
    for (int32_t i = 0; i < s->box_width - 1; i++) {
        const int32_t x = i < left ? i - left : width + i - left;
        means[left + x] = means[left + l3_inside(x, width, l->tile_width, 0)], columns[i + 1] = means + i + 1;
    }
    add_shares(columns, s->box_width, (size_t)width, to);
    if (l->is_linear)
        ALONG (x, width) to[x] = (uint16_t)l3_min(to[x], 1024 + share_of(to[x], 3 << 11));
    else
        ALONG (x, width) to[x] >>= 3;
}

/* The rows under a box wait in a ring, in any order. */
L3_FUNCTION void make_greys(const void *sources, int32_t strip) {
    const l3_sources *s = sources;
    const l3_layout *l = s->layout;
    const size_t width = (size_t)l->width;
    const int32_t sites = l->tile_width * l->tile_height, top = strip * L3_STRIP, side = s->box_height;
    uint16_t *const ring = s->rows + (size_t)strip * l3_strip_numbers(l), *const means =
                                                                              ring + (size_t)side * width;
    const uint16_t *mosaics[L3_MAX_TILE], *pictures[L3_MAX_TILE];
    int16_t shares[L3_MAX_DEPTH] = {0};
    for (int32_t i = 0; i < sites; i++) shares[l->channels[i]]++;
    for (int32_t c = 0; c < l->depth; c++) shares[c] = (int16_t)l3_min(shares[c] * 32768 / sites, 32767);
    for (int32_t y = top + 1 - side; y < l3_min(top + L3_STRIP, l->height); y++) {
        const int32_t row = l3_inside(y + side / 2, l->height, l->tile_height, 0), slot = l3_wrap(y, side);
        uint16_t *mixed = ring + (size_t)slot * width;
        mix_row(s, shares, row, (int16_t *)mixed);
        pictures[slot] = mixed, mosaics[slot] = (const uint16_t *)s->mosaic + (size_t)row * width;
        if (y < top) continue;
        box_means(s, pictures, means, s->greys.picture + (size_t)y * width);
        box_means(s, mosaics, means, s->greys.mosaic + (size_t)y * width);
    }
}

/* Halves a grey by the taps 1, 3, 3, 1. `sums` has room for a row and two more. */
L3_FUNCTION void halve(const uint16_t *L3_RESTRICT from, int32_t width, int32_t height,
                       uint16_t *L3_RESTRICT sums, uint16_t *L3_RESTRICT to) {
    const size_t whole = (size_t)width, half = whole / 2;
    for (int32_t y = 0; y + 1 < height; y += 2, to += half) {
        const uint16_t *upper = from + (size_t)y * whole, *lower = upper + whole;
        const uint16_t *above = y ? upper - whole : upper, *below = y + 2 < height ? lower + whole : lower;
        for (size_t x = 0; x < whole; x++)
            sums[x + 1] = (uint16_t)(above[x] + 3 * (upper[x] + lower[x]) + below[x] + 2) >> 2;
        sums[0] = sums[1], sums[whole + 1] = sums[whole];
        for (size_t x = 0; x < half; x++)
            to[x] =
                (uint16_t)(sums[2 * x] + 3 * (sums[2 * x + 1] + sums[2 * x + 2]) + sums[2 * x + 3] + 8) >> 4;
    }
}
