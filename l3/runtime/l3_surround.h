/* The surround: each channel's mean in each cell, smoothed between cells that are alike. Plain C that each
 * path compiles for its own processor, after l3_rows.h.
 *
 * A row of cells is a plane for each channel, then a plane that marks the cells which are like the cell one
 * stride on. Rows pass through a ring for each stride, and leave the last L3_REACH rows after they came. */

/* The rings of strides 1, 2, 4 and 8 hold 3, 5, 9 and 17 rows. Results of stride 2 wait for those of 8. */
enum { NEAR_RING = 34, NEAR_ROWS = 13, PASSING_ROW = NEAR_RING + NEAR_ROWS };
typedef char rows_fit_the_plan[PASSING_ROW + 1 == L3_CELL_ROWS ? 1 : -1];

L3_FUNCTION int16_t *cell_row(const l3_stream *s, int32_t number) {
    return s->cells.planes + L3_CELL_RUN + (size_t)(number * (s->table->info.surround + 1)) * s->cells.pitch;
}

L3_FUNCTION int16_t *marks_of(const l3_stream *s, int16_t *row) {
    return row + (size_t)s->table->info.surround * s->cells.pitch;
}

/* Adds the next row of the frame to the sums of its cells. */
L3_FUNCTION void add_row(const l3_stream *s, const uint16_t *codes) {
    const l3_info *n = &s->table->info;
    const l3_cells *c = &s->cells;
    const int32_t side = s->table->cell_x, tile = n->tile_width, run = SEGMENT / side;
    const int32_t first = c->left * side - s->format.origin_x;
    const int32_t *channels = s->table->channels + (c->next_row + s->format.origin_y) % n->tile_height * tile;
    uint16_t ceilings[SEGMENT];
    int16_t z[SEGMENT];
    find_ceilings(s, c->next_row, first, run * side, ceilings);
    for (int32_t cell = 0; cell < c->columns; cell += run) {
        const int32_t count = l3_min(run, c->columns - cell);
        find_z(s, codes, first + cell * side, count * side, ceilings, z);
        for (int32_t x = 0; x < tile; x++) {
            int32_t *sums = c->sums + (size_t)channels[x] * c->pitch + cell;
            for (int32_t at = x; at < side; at += tile)
                for (int32_t i = 0; i < count; i++) sums[i] += z[i * side + at];
        }
    }
}

/* Rounds the sums to means, and clears them. The reciprocal divides exactly, as sums are under 2^26. */
L3_FUNCTION void take_means(const l3_stream *s, int16_t *means) {
    const l3_table *t = s->table;
    const int32_t sites = t->info.tile_height * t->info.tile_width, columns = s->cells.columns;
    int32_t *sums = s->cells.sums;
    for (int32_t k = 0; k < t->info.surround; k++, sums += s->cells.pitch, means += s->cells.pitch) {
        int32_t count = 0, shift = 26;
        for (int32_t site = 0; site < sites; site++) count += t->channels[site] == k;
        count *= t->cell_y * t->cell_x / sites;
        while (1 << (shift - 26) < count) shift++;
        const uint32_t reciprocal = (uint32_t)((((uint64_t)1 << shift) - 1) / (uint32_t)count + 1);
        for (int32_t i = 0; i < columns; i++) {
            const uint32_t sum = (uint32_t)(sums[i] + count * 32768 + count / 2);
            means[i] = (int16_t)((int32_t)((uint64_t)sum * reciprocal >> shift) - 32768);
            sums[i] = 0;
        }
    }
}

/* Marks the cells of `row` that are like those of `next`. */
L3_FUNCTION void mark(const l3_stream *s, int16_t *row, const int16_t *next, int32_t stride) {
    const l3_info *n = &s->table->info;
    const int32_t tolerance = n->tolerance / stride, black = n->surround * n->black_z;
    const size_t pitch = s->cells.pitch, end = (size_t)n->surround * pitch;
    for (size_t x = 0; x < (size_t)s->cells.columns; x += L3_CELL_RUN) {
        int32_t gaps[L3_CELL_RUN] = {0}, own[L3_CELL_RUN] = {0}, other[L3_CELL_RUN] = {0};
        for (size_t at = x; at < end; at += pitch)
            for (size_t i = 0; i < L3_CELL_RUN; i++) {
                const int32_t a = row[at + i], b = next[at + i];
                gaps[i] += a > b ? a - b : b - a, own[i] += a, other[i] += b;
            }
        for (size_t i = 0; i < L3_CELL_RUN; i++) {
            const int32_t level = l3_max(l3_min(own[i], other[i]) - black, 0);
            row[end + x + i] = (int16_t)-(gaps[i] <= tolerance + (level >> 2));
        }
    }
}

/* Gives each cell a quarter of its difference from either neighbour that it is like. */
L3_FUNCTION void exchange(const l3_stream *s, const int16_t *before, const int16_t *row, const int16_t *after,
                          int16_t *restrict out) {
    const size_t pitch = s->cells.pitch, end = (size_t)s->table->info.surround * pitch;
    for (size_t x = 0; x < (size_t)s->cells.columns; x += L3_CELL_RUN)
        for (size_t at = x; at < end; at += pitch)
            for (size_t i = 0; i < L3_CELL_RUN; i++) {
                const int16_t gained = (int16_t)((after[at + i] - row[at + i] + 2) >> 2);
                const int16_t lost = (int16_t)((row[at + i] - before[at + i] + 2) >> 2);
                out[at + i] =
                    (int16_t)(row[at + i] + (gained & row[end + x + i]) - (lost & before[end + x + i]));
            }
}

/* Lays the results out as taps, once for each period of a cell. */
L3_FUNCTION void lay_taps(const l3_stream *s, const int16_t *narrow, const int16_t *wide) {
    const l3_table *t = s->table;
    const size_t channels = (size_t)t->info.surround, length = (size_t)t->surround_taps;
    const size_t step = length * (size_t)(t->cell_x / t->period_x), pitch = s->cells.pitch;
    for (size_t x = 0; x < (size_t)s->cells.columns; x += L3_CELL_RUN) {
        int16_t *taps = s->cells.taps + x * step;
        for (size_t k = 0; k < channels; k++)
            for (size_t i = 0; i < L3_CELL_RUN; i++) {
                taps[i * step + k] = narrow[k * pitch + x + i];
                taps[i * step + channels + k] = wide[k * pitch + x + i];
            }
        for (size_t at = length; at < step; at += 8)
            for (size_t i = 0; i < L3_CELL_RUN; i++)
                memcpy(taps + i * step + at, taps + i * step + at - length, 16);
    }
}

/* Moves every stride on by one row of cells. A neighbour beyond the grid is the row itself. */
L3_FUNCTION void cascade(const l3_stream *s) {
    const l3_cells *c = &s->cells;
    int16_t *passing = cell_row(s, PASSING_ROW), *row = passing;
    int32_t y = c->entered;
    for (int32_t stride = 1, ring = 0; stride <= 8 && y >= 0; ring += 2 * stride + 1, stride *= 2) {
        const int32_t size = 2 * stride + 1, paired = l3_max(c->columns - stride, 0);
        int16_t *newest = cell_row(s, ring + y % size);
        const int arrived = y < c->rows;
        if (arrived) {
            mark(s, row, row + stride, stride);
            memset(marks_of(s, row) + paired, 0, 2 * (c->pitch - (size_t)paired));
            exchange(s, row - stride, row, row + stride, newest);
        }
        y -= stride;
        if (y < 0 || y >= c->rows) continue;
        int16_t *middle = cell_row(s, ring + y % size);
        const int16_t *oldest = y < stride ? middle : cell_row(s, ring + (y - stride) % size);
        if (arrived) mark(s, middle, newest, stride);
        row = stride == 2 ? cell_row(s, NEAR_RING + y % NEAR_ROWS) : passing;
        exchange(s, oldest, middle, arrived ? newest : middle, row);
    }
    if (y >= 0) lay_taps(s, cell_row(s, NEAR_RING + y % NEAR_ROWS), passing);
}

/* Takes the next row of the frame. After the grid's last, it ignores `codes` and drains the rings. */
L3_FUNCTION void survey(l3_stream *s, const uint16_t *codes) {
    l3_cells *c = &s->cells;
    if (c->entered < c->rows) {
        add_row(s, codes);
        if ((++c->next_row + s->format.origin_y) % s->table->cell_y) return;
        take_means(s, cell_row(s, PASSING_ROW));
    }
    cascade(s);
    c->entered++;
}
