/* Estimates for the samples that the sensor clipped, from the channels that it did not. Plain C that each
 * path compiles for its own processor.
 *
 * A surface that brightens gradually into clipping shows its colour on the way, and keeps that tint. Where
 * there is no such clue, or the unclipped channels contradict it, the surface is taken to be as near to
 * neutral as the samples allow. Where every channel is clipped it is white. Logarithms here have 4096 to a
 * stop, and are of balanced channels with white at 0. */

#define LOST 26 /* the lowest bit of a sum that counts clipped samples */
#define DARKEST (-10 * 4096)
#define CONTRADICTION 1640 /* by which a channel rules a tint out */
#define WHITENING                                                                                            \
    (-4719) /* from 0.45 of its range, the last unclipped channel suggests a cloud or a lamp                 \
             */
#define WHITENING_STOPS 3400 /* up to 0.8 */

/* The logarithm of each channel's mean in the window around each pixel, and whether none of it is clipped. */
L3_INLINE void channel_means(const l3_flow *s, int32_t x, int32_t y, const int window, int32_t logs[][BATCH],
                             int32_t kept[][BATCH]) {
    const int32_t *channels[2 * L3_MOST_WINDOW + 1];
    int32_t samples[2 * L3_MOST_WINDOW + 1][BATCH + L3_SPAN];
    uint32_t columns[L3_RECOVERED][BATCH + L3_SPAN];
    for (int row = 0; row <= 2 * window; row++) {
        const int32_t inside =
            l3_inside(y - window + row, s->format.height, s->camera->tuning.info.tile_height, 0);
        const int32_t *own = l3_ring_row(s, s->mended.ring, s->mended.reach, inside) + x - window;
        channels[row] = l3_patterns(s, x, y - window + row) - window;
        ALONG (i, BATCH + L3_SPAN) samples[row][i] = l3_max(own[i], 0) >> 9 | (own[i] & 1) << LOST;
    }
    for (int32_t c = 0; c < s->camera->slots; c++)
        ALONG (i, BATCH + L3_SPAN) {
            uint32_t sum = 0;
            EACH (row, 2 * window + 1) sum += (uint32_t)(samples[row][i] & -(channels[row][i] == c));
            columns[c][i] = sum;
        }
    for (int32_t c = 0, slots = s->camera->slots; c < slots; c++) {
        const int32_t *L3_RESTRICT offsets = channels[window] + window + (L3_MEAN_PATTERNS + c) * L3_PATTERN;
        ALONG (i, BATCH) {
            uint32_t sum = 0;
            EACH (across, 2 * window + 1) sum += columns[c][i + across];
            logs[c][i] = l3_max((l3_log((int32_t)(sum & ((1 << LOST) - 1))) >> 4) + offsets[i], DARKEST);
            kept[c][i] = sum >> LOST ? 0 : -1;
        }
    }
}

/* The mean of up to four numbers, none of them over 32 stops. */
L3_INLINE int32_t mean_of(int32_t sum, int32_t count, const int32_t most) {
    const int32_t factor = count > 2 ? 1365 : count > 1 ? 2048 : 4096;
    return sum * (most > 3 && count > 3 ? 1024 : factor) >> 12;
}

/* A channel that is much dimmer than the brightest unclipped one is mostly noise and stray light, so it is
 * taken to agree with that one. */
L3_INLINE void discount_dim(const int32_t channels, int32_t logs[][BATCH], int32_t kept[][BATCH],
                            int32_t tints[][BATCH]) {
    int32_t tops[BATCH], brightness[BATCH];
    ALONG (i, BATCH) {
        int32_t top = DARKEST, own = 0;
        EACH (c, channels) {
            const int32_t log = kept[c][i] ? logs[c][i] : DARKEST;
            own = log > top ? log - tints[c][i] : own, top = l3_max(top, log);
        }
        tops[i] = top - 4096, brightness[i] = own;
    }
    ALONG (i, BATCH)
        EACH (c, channels) {
            const int32_t dimness = l3_clamp(tops[i] - logs[c][i], 0, 4096) & kept[c][i];
            logs[c][i] += (brightness[i] + tints[c][i] - logs[c][i]) * dimness >> 12;
        }
}

/* How far to trust the tints, with 4096 for wholly, by how well the `counts` unclipped channels fit them. */
L3_INLINE void judge_tints(const int32_t channels, const int32_t *neutrals, int32_t logs[][BATCH],
                           int32_t kept[][BATCH], int32_t tints[][BATCH], int32_t *L3_RESTRICT counts,
                           int32_t *L3_RESTRICT trusts) {
    int32_t means[BATCH], misfits[BATCH];
    ALONG (i, BATCH) {
        int32_t count = 0, sum = 0;
        EACH (c, channels) count -= kept[c][i], sum += (logs[c][i] - tints[c][i]) & kept[c][i];
        counts[i] = count, means[i] = mean_of(sum, count, channels);
    }
    ALONG (i, BATCH) {
        int32_t misfit = 0;
        EACH (c, channels) {
            const int32_t off = logs[c][i] - tints[c][i] - means[i];
            misfit = l3_max(misfit, l3_max(off, -off & kept[c][i]));
        }
        misfits[i] = l3_min(misfit, CONTRADICTION) * (4096 * 4096 / CONTRADICTION) >> 12;
    }
    ALONG (i, BATCH) {
        int32_t least = 0;
        EACH (c, channels) least = l3_min(least, logs[c][i] + neutrals[c]);
        const int32_t doubt =
            l3_clamp(least - WHITENING, 0, WHITENING_STOPS) * (4096 * 4096 / WHITENING_STOPS);
        const int32_t fit = 4096 - (misfits[i] * misfits[i] >> 12);
        trusts[i] = (fit * fit >> 12) * (counts[i] > 1 ? 4096 : counts[i] ? 4095 - (doubt >> 12) : 0) >> 12;
    }
}

/* Replaces the tints by the logarithms of a surface whose lost channels are at least `logs`, up to `most`.
 * Each step has its own loop, since a processor cannot overlap the long chains of one. */
L3_INLINE void complete(const int32_t channels, const int32_t *neutrals, int32_t most, int32_t logs[][BATCH],
                        int32_t kept[][BATCH], int32_t tints[][BATCH]) {
    int32_t counts[BATCH], trusts[BATCH], brightness[BATCH];
    discount_dim(channels, logs, kept, tints);
    judge_tints(channels, neutrals, logs, kept, tints, counts, trusts);
    ALONG (i, BATCH) {
        int32_t sum = 0, highest = 4 * DARKEST;
        EACH (c, channels) {
            tints[c][i] = tints[c][i] * trusts[i] >> 12, logs[c][i] -= tints[c][i];
            sum += logs[c][i] & kept[c][i], highest = l3_max(highest, logs[c][i]);
        }
        brightness[i] = counts[i] ? mean_of(sum, counts[i], channels) : highest;
    }
    ALONG (round, 2) /* a clipped channel counts too, where it is above what the others suggest */
        ALONG (i, BATCH) {
            int32_t count = 0, sum = 0;
            EACH (c, channels) {
                const int32_t tells = kept[c][i] | ~((logs[c][i] - brightness[i]) >> 31);
                count -= tells, sum += logs[c][i] & tells;
            }
            brightness[i] = mean_of(sum, count, channels);
        }
    ALONG (i, BATCH) { /* the channels stop together, or the hue would change in a ring */
        EACH (c, channels) brightness[i] = l3_min(brightness[i], most - tints[c][i]);
        EACH (c, channels) tints[c][i] += brightness[i];
    }
}

L3_FUNCTION void raise_clipped(const l3_flow *s, int32_t x, int32_t y, const int32_t *mended,
                               int32_t *L3_RESTRICT levels) {
    const l3_look *look = &s->camera->look;
    const int32_t count = s->camera->slots, *channels = l3_patterns(s, x, y);
    const int32_t most = look->headroom * 4096;
    int32_t logs[L3_RECOVERED][BATCH], kept[L3_RECOVERED][BATCH], tints[L3_RECOVERED][BATCH];
    int32_t neutrals[L3_RECOVERED], own[BATCH] = {0};
    if (s->window == 1) channel_means(s, x, y, 1, logs, kept);
    else if (s->window == 2) channel_means(s, x, y, 2, logs, kept);
    else channel_means(s, x, y, 3, logs, kept);
    for (int32_t c = 0; c < count; c++)
        spread_field(s, c, x, tints[c]), neutrals[c] = look->log_neutrals[c] >> 4;
    if (count == 3) complete(3, neutrals, most, logs, kept, tints);
    else complete(4, neutrals, most, logs, kept, tints);
    for (int32_t c = 0; c < count; c++) {
        const int32_t neutral = neutrals[c];
        ALONG (i, BATCH) own[i] |= (tints[c][i] + 24 * 4096 + neutral) & -(channels[i] == c);
    }
    ALONG (i, BATCH) levels[i] = l3_max(levels[i], mended[i] & 1 ? l3_power(16 * own[i]) : -L3_MOST_LEVEL);
}

L3_FUNCTION void lay_tints(const l3_flow *s, int32_t y) {
    const int32_t place = l3_among_nodes(y, s->format.height, L3_TINT_NODES);
    int32_t nodes[L3_GRID_ROOM] = {0};
    for (int32_t c = 0; c < s->camera->slots; c++) {
        const int32_t *above = s->camera->look.tints[c][place >> 16],
                      *below = s->camera->look.tints[c][(place >> 16) + 1];
        ALONG (i, L3_TINT_NODES) nodes[i] = above[i] + ((below[i] - above[i]) * (place >> 4 & 4095) >> 12);
        lay_field(s, c, nodes, L3_TINT_NODES, -4 * 4096, 4 * 4096);
    }
}

L3_FUNCTION void recover(const l3_flow *s, int32_t y, int32_t *levels) {
    const l3_camera *c = s->camera;
    const int32_t *mended = l3_ring_row(s, s->mended.ring, s->mended.reach, y);
    int32_t has_tints = 0;
    BATCHES (x, s) {
        const int32_t *limits = l3_patterns(s, x, y) + L3_LIMIT_PATTERN * L3_PATTERN;
        int32_t any = 0, *L3_RESTRICT own = levels + x;
        const int32_t *marked = mended + x;
        ALONG (i, BATCH) own[i] = marked[i] >> 1, any |= marked[i];
        if (any & 1 && s->window) {
            if (!has_tints++) lay_tints(s, y);
            raise_clipped(s, x, y, marked, own);
        }
        if (c->look.limits)
            ALONG (i, BATCH) own[i] = l3_min(own[i], limits[i]);
    }
}
