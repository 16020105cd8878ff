/* The stages after the filter. Plain C that each path compiles for its own processor. */

/* One row of a matrix, with its constant last, on a batch of results. */
L3_INLINE void mix_results(const int32_t *row, int32_t outputs, const int32_t *results, size_t pitch,
                           int32_t *L3_RESTRICT out) {
    const int32_t constant = row[outputs], three[3] = {row[0], row[outputs > 1], row[outputs > 2 ? 2 : 0]};
    if (outputs == 3) weigh(results, pitch, three, 3, 16, out);
    else weigh(results, pitch, row, outputs, 16, out);
    if (constant)
        ALONG (i, BATCH) out[i] = (int32_t)((uint32_t)out[i] + (uint32_t)constant);
}

/* Plane `k` of a batch, of which the last is infrared. */
L3_FUNCTION void colour_batch(const l3_flow *s, int32_t k, const int32_t *results, size_t pitch,
                              int32_t *out) {
    const int32_t outputs = s->camera->tuning.info.outputs;
    if (s->mixes || k == s->planes)
        mix_results(s->matrix + (k < s->planes ? k : 3) * (outputs + 1), outputs, results, pitch, out);
    else mix_results(s->unit, 1, results + (size_t)k * pitch, pitch, out);
}

/* From results to the linear planes, unless they are toned at once, and to the infrared plane. */
L3_FUNCTION void colour(const l3_flow *s, int32_t y, const int32_t *results, size_t pitch) {
    const int shades = s->shades && s->part.to > L3_AT_RESULTS;
    uint16_t *infrared = l3_toned_row(s, y) + L3_INFRARED * s->pitch;
    int32_t nodes[L3_GRID_ROOM], falloff[BATCH], last[BATCH];
    if (shades)
        falloff_row(s->camera, y, nodes),
            lay_field(s, 0, nodes, s->camera->tuning.info.shading_columns, 0, 16 * L3_ONE - 1);
    BATCHES (x, s) {
        if (shades) spread_field(s, 0, x, falloff);
        for (int32_t k = s->part.to == L3_AT_PICTURE ? s->planes : 0; k < s->planes + s->gives_infrared;
             k++) {
            int32_t *out = k < s->planes ? s->linear + (size_t)k * s->pitch + x : last;
            colour_batch(s, k, results + x, pitch, out);
            if (k == s->planes && s->excess.ring) l3_add_excess(s, x, y, BATCH, out);
            if (!shades) continue;
            ALONG (i, BATCH) out[i] = l3_clamp(out[i], -L3_MOST_LEVEL / 2, L3_MOST_LEVEL / 2);
            scale_each(out, falloff, 16);
        }
        if (s->gives_infrared)
            ALONG (i, BATCH) (infrared + x)[i] = l3_saturate(last[i] >> 8);
    }
}

/* A table's entry holds a value in its low half, and the step to the next one in its high half. */
L3_INLINE int32_t step_of(int32_t entry) { return entry >> 16; }

/* A curve whose knots lie 2^`density` to a stop of the light plus 2^`bits`, and which is straight between. */
L3_INLINE void follow_curve(const int32_t *knots, int32_t count, const int bits, const int density,
                            const int32_t *light, int32_t *L3_RESTRICT out) {
    int32_t places[BATCH], indices[BATCH], entries[BATCH];
    ALONG (i, BATCH) {
        places[i] = l3_rough_log(light[i] + (1 << bits)) - bits * L3_STOP;
        indices[i] = places[i] >> (16 - density);
    }
    gather(knots, count, indices, entries);
    ALONG (i, BATCH) {
        const int32_t part = places[i] & ((1 << (16 - density)) - 1);
        out[i] =
            (entries[i] & 65535) + ((step_of(entries[i]) * part + (1 << (15 - density))) >> (16 - density));
    }
}

#ifndef HAS_ENCODE
/* The tone curve, from three planes of exposed light to those of a toned row. */
L3_INLINE void encode(const int32_t *curve, int32_t lit[3][BATCH], uint16_t *L3_RESTRICT out, size_t pitch) {
    for (int k = 0; k < 3; k++, out += pitch) {
        int32_t values[BATCH];
        ALONG (i, BATCH) lit[k][i] = l3_on_curve(lit[k][i]);
        follow_curve(curve, 256, L3_CURVE_BITS, 5, lit[k], values);
        ALONG (i, BATCH) out[i] = (uint16_t)values[i];
    }
}
#endif

/* Replaces each pixel's exposure in stops by its gain, from its place in the frame and its light. */
L3_INLINE void local_gains(const l3_flow *s, const int32_t *curves, int32_t x, const int32_t *logs,
                           int32_t *L3_RESTRICT gains) {
    const int32_t last = s->format.width - 1;
    const int32_t step = (int32_t)((L3_TONE_NODES - 1) * s->pixel_share >> 8);
    const int32_t first = x * step >> 24, nodes = (l3_min(x + BATCH - 1, last) * step >> 24) - first + 1;
    int32_t across[BATCH], up[BATCH], indices[BATCH], left[BATCH], right[BATCH];
    ALONG (i, BATCH) {
        const int32_t place = l3_min(x + i, last) * step;
        const int32_t height =
            l3_clamp(logs[i] + gains[i] - 24 * L3_STOP - L3_TONE_FLOOR, 0, 2 * L3_STOP * (L3_TONE_BINS - 1));
        across[i] = place >> 14 & 1023, up[i] = height >> 3 & 16383;
        indices[i] = ((place >> 24) - first) * L3_TONE_BINS + (height >> 17);
    }
    gather(curves + first * L3_TONE_BINS, nodes * L3_TONE_BINS, indices, left);
    gather(curves + (first + 1) * L3_TONE_BINS, nodes * L3_TONE_BINS, indices, right);
    ALONG (i, BATCH) {
        const int32_t a = (int16_t)left[i] * 64 + (step_of(left[i]) * up[i] >> 8);
        const int32_t b = (int16_t)right[i] * 64 + (step_of(right[i]) * up[i] >> 8);
        const int32_t stops = gains[i] + a + ((b - a) * across[i] >> 10);
        gains[i] = l3_min(stops, 27 * L3_STOP - logs[i]) + 16 * L3_STOP;
    }
    ALONG (i, BATCH) gains[i] = l3_power(gains[i]);
}

/* Of colours under 2^29, by BT.709. */
L3_INLINE int32_t luminance(int32_t red, int32_t green, int32_t blue) {
    const int32_t r = red - green, b = blue - green; /* 27/128 and 9/128 of these */
    return green + (r >> 2) - (r >> 5) - (r >> 7) + (b >> 4) + (b >> 7);
}

/* Bends the highest and the lowest colour into range, and keeps the third in its place between them. So the
 * hue stays, where clipping would turn a blue sky cyan. Deep blue, which has little luminance, and any colour
 * that is twice white above its green fade toward white, or a lamp would be darker than its rim. */
L3_INLINE void roll_off(const l3_look *look, int32_t lit[3][BATCH]) {
    int32_t ends[2][BATCH], above[BATCH], bent[2][BATCH], fades[BATCH], any = 0;
    ALONG (i, BATCH) {
        ends[1][i] = l3_max(l3_max(lit[0][i], lit[1][i]), lit[2][i]);
        any |= L3_KNEE - ends[1][i];
    }
    if (any >= 0) return;
    ALONG (i, BATCH) {
        const int32_t blue = l3_max(lit[2][i] - l3_max(lit[0][i], lit[1][i]), 0);
        const int32_t low = l3_min(l3_min(lit[0][i], lit[1][i]), lit[2][i]);
        ends[0][i] = low + l3_max((blue >> 5) * 3, (ends[1][i] - lit[1][i] - (2 << L3_LIT_BITS)) >> 4);
    }
    EACH (end, 2) {
        ALONG (i, BATCH) above[i] = l3_clamp(ends[end][i] - L3_KNEE, 0, 4 << L3_LIT_BITS);
        follow_curve(look->shoulder, 64, L3_SHOULDER_BITS, 3, above, bent[end]);
        ALONG (i, BATCH) bent[end][i] = l3_min(ends[end][i], L3_KNEE) + 4 * bent[end][i];
    }
    ALONG (i, BATCH) fades[i] = l3_log(bent[1][i] - bent[0][i]) - l3_log(ends[1][i] - ends[0][i]);
    ALONG (i, BATCH) fades[i] = l3_power(l3_min(fades[i], 0) + 20 * L3_STOP);
    EACH (k, 3) {
        ALONG (i, BATCH) lit[k][i] -= ends[0][i];
        scale_each(lit[k], fades, 20);
        ALONG (i, BATCH) lit[k][i] = l3_clamp(bent[0][i] + lit[k][i], 0, bent[1][i]);
    }
}

/* A camera's matrix may give a blue lamp less than no luminance. Then its glow would darken what it falls on.
 */
L3_INLINE void lift_blue(int32_t share, int32_t lit[3][BATCH]) {
    ALONG (i, BATCH) {
        const int32_t lift = (l3_max(lit[2][i] - l3_max(lit[0][i], lit[1][i]), 0) >> 8) * share;
        lit[0][i] += lift, lit[1][i] += lift;
    }
}

/* The luma of a batch in 14 bits, and twice the deviation that the sensor's noise would give it. */
L3_INLINE void note_luma(const l3_flow *s, const int32_t *logs, uint16_t *toned) {
    const uint16_t *red = toned, *green = red + s->pitch, *blue = green + s->pitch;
    const int32_t shot = s->camera->look.log_shot, read = s->camera->look.log_read;
    uint16_t lumas[BATCH], noises[BATCH];
    ALONG (i, BATCH) {
        const int32_t share = l3_max((shot - logs[i]) >> 1, read - logs[i]) + L3_STOP / 2;
        lumas[i] = (uint16_t)((red[i] >> 4) + (green[i] >> 3) + (blue[i] >> 4));
        noises[i] =
            (uint16_t)(lumas[i] * l3_rough_power(l3_clamp(share + 16 * L3_STOP, 0, 16 * L3_STOP)) >> 16);
    }
    memcpy(toned + L3_LUMA * s->pitch, lumas, sizeof lumas),
        memcpy(toned + L3_LUMA_NOISE * s->pitch, noises, sizeof noises);
}

/* The local gains of row `y`, for each node across and each bin. */
L3_INLINE void row_curves(const l3_camera *c, int32_t y, int32_t *L3_RESTRICT curves) {
    const int32_t place = (int32_t)((int64_t)y * (L3_TONE_NODES - 1) * 4096 / c->format.height);
    const int16_t *above = c->look.gains[place >> 12], *below = c->look.gains[(place >> 12) + 1];
    int32_t gains[L3_TONE_ROW + 1];
    gains[L3_TONE_ROW] = 0, memset(curves + L3_TONE_ROW, 0, 4 * L3_TONE_BINS);
    ALONG (i, L3_TONE_ROW) gains[i] = above[i] + (((below[i] - above[i]) * (place & 4095) + 2048) >> 12);
    ALONG (i, L3_TONE_ROW)
        curves[i] = (gains[i] & 65535) | (int32_t)((uint32_t)(gains[i + 1] - gains[i]) << 16);
}

/* The falloff joins the exposure: in stops for tone mapping, and otherwise as a factor. Returns the largest
 * gain of the second kind. */
L3_FUNCTION int32_t lay_exposure(const l3_flow *s, int32_t y, int32_t gain) {
    const int32_t columns = s->camera->tuning.info.shading_columns,
                  stops = s->camera->look.log_gain - 16 * L3_STOP;
    int32_t nodes[L3_GRID_ROOM], most = 0;
    falloff_row(s->camera, y, nodes);
    for (int32_t i = 0; i < columns; i++) most = l3_max(most, nodes[i]);
    if (!s->camera->look.maps_tone)
        most = l3_min(most, (int32_t)(((int64_t)INT32_MAX << 16) / l3_max(gain, 1 << 26)));
    lay_field(s, 0, nodes, columns, 0, most);
    if (!s->camera->look.maps_tone) return l3_scaled(most, gain, 16);
    for (int32_t *knots = s->fields, k = 0; k <= (s->format.width + L3_SPAN - 1) / L3_SPAN; k += BATCH)
        ALONG (i, BATCH) knots[k + i] = l3_log(knots[k + i]) + stops;
    return 0;
}

/* From results, or without them the linear planes, to encoded ones: exposure, local tone, the shoulder and
 * the curve. */
L3_FUNCTION void tone(const l3_flow *s, int32_t y, const int32_t *results, size_t pitch) {
    const l3_camera *c = s->camera;
    const int32_t gain = l3_max(c->parameters.exposure, 1 << 4), maps = c->look.maps_tone;
    if (results && s->gives_infrared) colour(s, y, results, pitch);
    const int32_t shades = results && s->shades, top = shades ? lay_exposure(s, y, gain) : gain;
    const int32_t most = maps ? 1 << 29 : (int32_t)(((int64_t)1 << 48) / l3_max(top, 1 << 19));
    const int32_t veil = c->look.veil;
    uint16_t *toned = l3_toned_row(s, y);
    int32_t curves[L3_TONE_ROW + L3_TONE_BINS];
    if (maps) row_curves(c, y, curves);
    BATCHES (x, s) {
        int32_t lit[3][BATCH], logs[BATCH], values[BATCH], falloff[BATCH];
        for (int32_t k = 0; k < 3; k++)
            if (results) colour_batch(s, k, results + x, pitch, lit[k]);
            else memcpy(lit[k], s->linear + (size_t)k * s->pitch + x, sizeof lit[k]);
        ALONG (i, BATCH)
            EACH (k, 3) lit[k][i] = l3_clamp(lit[k][i], veil, most) - veil;
        if (c->look.blue_lift >> 8) lift_blue(c->look.blue_lift >> 8, lit);
        if (maps || c->look.sharpen)
            ALONG (i, BATCH) logs[i] = l3_log(luminance(lit[0][i], lit[1][i], lit[2][i]));
        const int32_t even = maps ? c->look.log_gain : gain;
        if (shades) spread_field(s, 0, x, values);
        else
            ALONG (i, BATCH) values[i] = even;
        if (maps) local_gains(s, curves, x, logs, values);
        else if (shades) weigh(memcpy(falloff, values, sizeof values), 0, &gain, 1, 16, values);
        EACH (k, 3) scale_each(lit[k], values, 20);
        if (l3_runs(c, L3_ROLL_OFF)) roll_off(&c->look, lit);
        encode(c->look.curve, lit, toned + x, s->pitch);
        if (c->look.sharpen) note_luma(s, logs, toned + x);
    }
    uint16_t *lumas = toned + L3_LUMA * s->pitch;
    lumas[-1] = lumas[0], lumas[s->format.width] = lumas[s->format.width - 1];
}

L3_INLINE int16_t least_of(int16_t a, int16_t b) { return a < b ? a : b; }
L3_INLINE int16_t most_of(int16_t a, int16_t b) { return a > b ? a : b; }

/* What sharpening adds to a batch's luma: the detail that stands above the noise. A pixel passes its
 * brightest or darkest neighbour by only a quarter of what it would, so edges get no halo. */
L3_INLINE void sharpening(const l3_flow *s, int32_t x, int32_t y, int16_t *L3_RESTRICT out) {
    const size_t at = L3_LUMA * s->pitch + (size_t)x;
    const int16_t *own = (int16_t *)l3_toned_row(s, y) + at - 1, *noises = own + s->pitch + 1;
    const int16_t *above = (int16_t *)l3_toned_row(s, l3_max(y - 1, 0)) + at - 1;
    const int16_t *below = (int16_t *)l3_toned_row(s, l3_min(y + 1, s->format.height - 1)) + at - 1;
    const int16_t strength = (int16_t)s->camera->look.sharpen;
    int16_t means[BATCH + L3_SPAN], lows[BATCH + L3_SPAN], highs[BATCH + L3_SPAN];
    ALONG (i, BATCH + L3_SPAN) {
        means[i] = (int16_t)((uint16_t)(above[i] + 2 * own[i] + below[i] + 2) >> 2);
        lows[i] = least_of(least_of(above[i], below[i]), own[i]);
        highs[i] = most_of(most_of(above[i], below[i]), own[i]);
    }
    ALONG (i, BATCH) {
        const int16_t mean = (int16_t)((uint16_t)(means[i] + 2 * means[i + 1] + means[i + 2] + 1) >> 2);
        const int16_t luma = own[i + 1], detail = (int16_t)(luma - mean);
        const int16_t real = (int16_t)(detail - most_of(least_of(detail, noises[i]), (int16_t)-noises[i]));
        const int16_t bounded = (int16_t)(16 * most_of(least_of(real, 2047), -2047));
        const int16_t added = (int16_t)(bounded * strength >> 16);
        const int16_t low = (int16_t)(least_of(least_of(lows[i], lows[i + 1]), lows[i + 2]) - luma);
        const int16_t high = (int16_t)(most_of(most_of(highs[i], highs[i + 1]), highs[i + 2]) - luma);
        out[i] = (int16_t)((int16_t)(3 * most_of(least_of(added, high), low)) + added);
    }
}

/* Sharpens row `y` and writes it. YUV waits as bytes for the row that shares its chroma. */
L3_FUNCTION void write_picture(const l3_flow *s, int32_t y, l3_output image, uint8_t *chroma) {
    const int32_t samples = s->format.samples, is_yuv = l3_is_yuv(samples);
    const size_t pitch = is_yuv ? l3_colour_pitch(&s->format) : BATCH,
                 pixel_bytes = l3_picture_pixel_bytes(samples);
    uint8_t *waiting = s->colour_rows + (samples == L3_NV12 ? (size_t)(y % 2) * 3 * pitch : 0);
    BATCHES (x, s) {
        const size_t count = (size_t)l3_min(BATCH, s->format.width - x);
        uint16_t values[3][BATCH], last[3 * BATCH];
        uint8_t planes[3 * BATCH], *own = (uint8_t *)image.data + (size_t)x * pixel_bytes;
        int16_t added[BATCH];
        fetch_row_ahead(own, image.stride, BATCH * pixel_bytes);
        if (s->camera->look.sharpen) sharpening(s, x, y, added);
        else memset(added, 0, sizeof added);
        EACH (k, 3) {
            const uint16_t *toned = l3_toned_row(s, y) + (size_t)k * s->pitch + x;
            ALONG (i, BATCH) {
                const uint16_t up = (uint16_t)most_of(added[i], 0), down = (uint16_t)(up - added[i]);
                const uint16_t room = (uint16_t)~up, value = toned[i] > down ? toned[i] : down;
                values[k][i] = (uint16_t)((value < room ? value : room) + up - down);
            }
        }
        if (samples == L3_UINT16) {
            ALONG (i, BATCH)
                EACH (k, 3) last[3 * i + k] = values[k][i];
            memcpy(own, last, count * pixel_bytes);
            continue;
        }
        EACH (k, 3) {
            uint8_t *L3_RESTRICT bytes = (is_yuv ? waiting + x : planes) + (size_t)k * pitch;
            ALONG (i, BATCH) bytes[i] = (uint8_t)((uint16_t)(values[k][i] - (values[k][i] >> 8) + 127) >> 8);
        }
        if (is_yuv) continue;
        pack_rgb(samples, planes, count < BATCH ? (uint8_t *)last : own);
        if (count < BATCH) memcpy(own, last, count * pixel_bytes);
    }
    if (samples == L3_YUYV || chroma)
        write_yuv(&s->format, (size_t)s->format.width, s->colour_rows, waiting, image, chroma);
}
