/* The grey pictures that the motion search compares, each half the size of the one before. They have 12 bits,
 * so that interpolating them in sixteenths fits 16. */

#define MAX_LEVELS 12
#define LEAST_SIDE 24 /* of the smallest */
#define SLACK 32      /* numbers that a loop over whole vectors may read beyond the last row */

typedef struct {
    int32_t width, height;
    uint16_t *mosaic, *picture;
} greys;

typedef struct {
    int32_t width, height;
} box;

/* Whether a box holds the tile's own shares of the channels wherever it lies. */
static int is_colour_blind(const l3_layout *l, int32_t side) {
    const int32_t sites = l->tile_width * l->tile_height;
    for (int32_t at = 0; at < sites; at++) {
        int32_t excess[L3_MAX_DEPTH] = {0};
        for (int32_t i = 0; i < sites; i++) excess[l->channels[i]] -= side * side;
        for (int32_t i = 0; i < side * side; i++) {
            const int32_t y = (at / l->tile_width + i / side) % l->tile_height;
            excess[l->channels[y * l->tile_width + (at + i % side) % l->tile_width]] += sites;
        }
        for (int32_t c = 0; c < l->depth; c++)
            if (excess[c]) return 0;
    }
    return 1;
}

/* The smallest box whose mean shows nothing of the tile: 2x2 for Bayer, and 3x3 for X-Trans. */
static box grey_box(const l3_layout *l) {
    for (int32_t side = 2; side <= 4; side++)
        if (is_colour_blind(l, side)) return (box){side, side};
    return (box){l->tile_width, l->tile_height};
}

L3_INLINE uint16_t share_of(uint16_t number, uint16_t share) {
    return (uint16_t)((uint32_t)number * share >> 16);
}

/* `means` has room for a row and a box. */
L3_INLINE void box_means(const l3_layout *l, box b, const int16_t *L3_RESTRICT from,
                         uint16_t *L3_RESTRICT means, uint16_t *L3_RESTRICT to) {
    const int32_t width = l->width, left = (b.width - 1) / 2, top = (b.height - 1) / 2;
    const uint16_t down = (uint16_t)(65535 / b.height), across = (uint16_t)(65535 / b.width);
    for (int32_t y = 0; y < l->height; y++, to += width) {
        for (int32_t i = 0; i < b.height; i++) {
            const int16_t *row = from + (size_t)l3_inside(y + i - top, l->height, l->tile_height, 0) * width;
            uint16_t *own = means + left;
            if (i)
                ALONG (x, width) own[x] = (uint16_t)(own[x] + share_of(row[x] & 32767, down));
            else
                ALONG (x, width) own[x] = share_of(row[x] & 32767, down);
        }
        for (int32_t i = 0; i < b.width - 1; i++) {
            const int32_t x = i < left ? i - left : width + i - left;
            means[left + x] = means[left + l3_inside(x, width, l->tile_width, 0)];
        }
        ALONG (x, width) to[x] = share_of(means[x], across);
        for (const uint16_t *own = means + 1; own < means + b.width; own++)
            ALONG (x, width) to[x] = (uint16_t)(to[x] + share_of(own[x], across));
        if (l->is_linear)
            ALONG (x, width) to[x] = (uint16_t)l3_min(to[x], 1024 + share_of(to[x], 3 << 11));
        else
            ALONG (x, width) to[x] >>= 3;
    }
}

/* From eight times a grey to the numbers that it was made of. */
L3_INLINE int16_t as_given(const l3_layout *l, int16_t mean) {
    if (!l->is_linear || mean < 0) return mean;
    return (int16_t)l3_min(l3_max((mean + 4) / 8, (mean - 8 * 1024) * 4 / 3), INT16_MAX);
}

/* A picture's channels, mixed in the shares that they have of the tile. */
L3_INLINE void mix_channels(const l3_layout *l, const int16_t *L3_RESTRICT picture, int16_t *L3_RESTRICT to,
                            const int32_t depth) {
    const int32_t sites = l->tile_width * l->tile_height;
    const size_t pixels = (size_t)l->width * (size_t)l->height;
    uint16_t shares[L3_MAX_DEPTH] = {0};
    for (int32_t i = 0; i < sites; i++) shares[l->channels[i]]++;
    for (int32_t c = 0; c < depth; c++) shares[c] = (uint16_t)(l3_min(shares[c] * 65536 / sites, 65535));
    for (size_t i = 0; i < pixels; i++) {
        uint32_t sum = 1 << 15;
        for (int32_t c = 0; c < depth; c++)
            sum += (uint32_t)(uint16_t)picture[i * (size_t)depth + c] * shares[c];
        to[i] = (int16_t)(sum >> 16 & 32767);
    }
}

/* Halves a grey by the taps 1, 3, 3, 1. `sums` has room for a row and two more. */
L3_INLINE void halve(const uint16_t *L3_RESTRICT from, int32_t width, int32_t height,
                     uint16_t *L3_RESTRICT sums, uint16_t *L3_RESTRICT to) {
    const int32_t half = width / 2;
    for (int32_t y = 0; y + 1 < height; y += 2, to += half) {
        const uint16_t *row = from + (size_t)y * width, *above = y ? row - width : row;
        const uint16_t *below = row + (y + 2 < height ? 2 * width : width);
        ALONG (x, width)
            sums[x + 1] = (uint16_t)(above[x] + 3 * (row[x] + row[width + x]) + below[x] + 2) >> 2;
        sums[0] = sums[1], sums[width + 1] = sums[width];
        ALONG (x, half)
            to[x] =
                (uint16_t)(sums[2 * x] + 3 * (sums[2 * x + 1] + sums[2 * x + 2]) + sums[2 * x + 3] + 8) >> 4;
    }
}

/* Room for both pyramids and a row, in numbers. */
static size_t pyramid_numbers(const l3_layout *l) {
    return ((size_t)l->width * (size_t)l->height * 2 / 3 + SLACK) * 4 + (size_t)l->width + L3_MAX_SITES;
}

/* Returns how many levels there are. */
L3_INLINE int32_t build_pyramid(const l3_layout *l, box b, const int16_t *mosaic, const int16_t *picture,
                                uint16_t *room, greys levels[MAX_LEVELS]) {
    int32_t count = 0;
    do {
        const int32_t width = l->width >> count, height = l->height >> count;
        levels[count++] = (greys){width, height, room, room + (size_t)width * height};
        room += 2 * (size_t)width * height;
    } while (l3_min(l->width, l->height) >> count >= LEAST_SIDE);
    memset(room, 0, 2 * SLACK);
    int16_t *mixed = (int16_t *)levels->mosaic; /* which is not needed yet */
    if (l->depth == 4) mix_channels(l, picture, mixed, 4);
    else if (l->depth == 3) mix_channels(l, picture, mixed, 3);
    else mix_channels(l, picture, mixed, l->depth);
    for (int i = 0; i < 2; i++)
        box_means(l, b, i ? mosaic : mixed, room + SLACK, i ? levels->mosaic : levels->picture);
    for (const greys *g = levels; g < levels + count - 1; g++) {
        halve(g->mosaic, g->width, g->height, room + SLACK, g[1].mosaic);
        halve(g->picture, g->width, g->height, room + SLACK, g[1].picture);
    }
    return count;
}
