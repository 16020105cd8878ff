/* Leads rows through a camera's stages. Each stage asks the one before for the rows that it looks at, and
 * gives up if a stream has not pushed them yet. */
#include "l3_stages.h"

static const void *row_of(l3_input rows, int32_t y) {
    return (const uint8_t *)rows.data + (size_t)y * rows.stride;
}

static l3_output below(l3_output rows, int32_t count) {
    if (rows.data) rows.data = (uint8_t *)rows.data + (size_t)count * rows.stride;
    return rows;
}

static int32_t last_seen(const l3_flow *s, int32_t y, int32_t reach) {
    return l3_min(y + reach, s->format.height - 1);
}

static void meter_row(l3_camera *c, int32_t y, const int32_t *levels) {
    if (l3_meters_row(&c->zones, &c->tuning, y)) l3_meter_row(&c->zones, &c->tuning, y, levels);
    if (l3_surveys_row(c, y)) l3_survey_row(c, y, levels, 0);
}

static void read_row(l3_flow *s, const void *row) {
    const int32_t y = s->read.next++, width = s->format.width, tile = s->camera->tuning.info.tile_width;
    int32_t *levels = l3_ring_row(s, s->read.ring, s->read.reach, y);
    s->stages->read(s, y, row, levels);
    if (s->metered) meter_row(s->metered, y, levels);
    if (s->lists) l3_mark_listed(s->camera, y, levels);
    for (int32_t i = 1; i <= tile + 1; i++) {
        levels[-i] = levels[l3_folded(-i, width, tile)];
        levels[width - 1 + i] = levels[l3_folded(width - 1 + i, width, tile)];
    }
}

static int mend_row(l3_flow *s) {
    const int32_t y = s->mended.next, row = y - s->part.top;
    while (s->frame.data && s->read.next <= last_seen(s, y, s->read.reach))
        read_row(s, row_of(s->frame, s->read.next));
    if (s->read.next <= last_seen(s, y, s->read.reach)) return 0;
    uint8_t *found = row >= 0 && row < s->part.rows ? below(s->part.defects, row).data : NULL;
    if (found) memset(found, 0, (size_t)s->format.width);
    s->stages->mend(s, s->mended.next++, found);
    return 1;
}

int l3_make_levels(l3_flow *s) {
    const int32_t y = s->next_levels;
    if (y == s->format.height) return 0;
    if (s->part.from == L3_AT_LEVELS) {
        s->stages->to_planes(s, row_of(s->frame, y), 1, s->levels);
    } else {
        while (s->mended.next <= last_seen(s, y, s->mended.reach))
            if (!mend_row(s)) return 0;
        s->stages->recover(s, y, s->levels);
    }
    if (s->excess.ring && s->gives_infrared) l3_keep_excess(s, y);
    s->next_levels++;
    return 1;
}

/* Takes row `y`, which is the next, through `stage`: to the linear planes, or to its toned row. */
static int pass_results(l3_flow *s, int32_t y,
                        void (*stage)(const l3_flow *, int32_t, const int32_t *, size_t)) {
    const size_t width = (size_t)s->format.width, outputs = (size_t)s->camera->tuning.info.outputs;
    if (s->part.from == L3_AT_LINEAR) {
        s->stages->to_planes(s, row_of(s->frame, y), 3, s->linear);
        stage(s, y, NULL, 0);
    } else if (s->part.from == L3_AT_RESULTS) {
        s->stages->to_planes(s, row_of(s->frame, y), (int32_t)outputs, s->results);
        stage(s, y, s->results, s->pitch);
    } else {
        const l3_output results = {s->results, 2 * 4 * outputs * width, 0};
        while (s->taken == s->waiting) {
            s->taken = 0;
            if (l3_pull(&s->filter, results, &s->waiting) != L3_OK) return 0;
            if (!s->waiting &&
                !(l3_make_levels(s) && l3_push_bytes(&s->filter, s->levels, 4 * width) == L3_OK))
                return 0;
        }
        stage(s, y, s->results + (size_t)s->taken++ * outputs * width, width);
    }
    return 1;
}

/* Whether all that the picture's rows up to `y` depend on is toned. */
static int make_toned(l3_flow *s, int32_t y) {
    for (; s->toned.next <= last_seen(s, y, s->toned.reach); s->toned.next++)
        if (!pass_results(s, s->toned.next, s->stages->tone)) return 0;
    return 1;
}

/* Writes the next row of the part, if it can be made. NV12's first row of two waits for the second, and both
 * then go to `out`. */
static int write_row(l3_flow *s, l3_output out, uint8_t *chroma, uint16_t *infrared) {
    const int32_t y = s->next_out;
    if (s->part.to == L3_AT_LEVELS) {
        if (!l3_make_levels(s)) return 0;
        s->stages->from_planes(s, s->levels, 1, out.data);
    } else if (s->part.to < L3_AT_PICTURE) {
        if (!pass_results(s, y, s->stages->colour)) return 0;
        s->stages->from_planes(s, s->linear, s->planes, out.data);
    } else {
        if (!make_toned(s, y)) return 0;
        s->stages->write(s, y, out, y % 2 || y + 1 == s->format.height ? chroma : NULL);
    }
    if (infrared) memcpy(infrared, l3_toned_row(s, y) + L3_INFRARED * s->pitch, 2 * (size_t)s->format.width);
    s->next_out++;
    return 1;
}

/* The values of a pixel at a place between the stages. */
static size_t values_at(const l3_camera *c, int32_t place) {
    const int has_outputs = place == L3_AT_RESULTS || (place == L3_AT_LINEAR && !l3_runs(c, L3_COLOUR));
    return has_outputs ? (size_t)c->tuning.info.outputs : place == L3_AT_LEVELS ? 1 : 3;
}

static l3_status check_input(const l3_camera *c, const l3_part *part, l3_input *in) {
    const size_t count = part->from == L3_AT_LINEAR ? 3 : values_at(c, part->from);
    if (part->from == L3_AT_CODES) return l3_check_codes(&c->format, in);
    return l3_check_rows(*in, &in->stride, 4 * count * (size_t)c->format.width, c->format.height, 4);
}

static l3_status check_picture(const l3_format *f, int32_t rows, l3_output *image, l3_output *chroma) {
    const size_t stride = image->stride;
    const l3_status status =
        l3_check_output(image, l3_picture_row_bytes(f), rows, f->samples == L3_UINT16 ? 2 : 1);
    return status == L3_OK && f->samples == L3_NV12 ? l3_check_chroma(f->width, rows, *image, stride, chroma)
                                                    : status;
}

static l3_status check_part(const l3_camera *c, l3_part *p, l3_output *out) {
    const size_t width = (size_t)c->format.width;
    const int is_paired = p->to == L3_AT_PICTURE && c->format.samples == L3_NV12;
    l3_status status = L3_OK;
    if (p->from < L3_AT_CODES || p->to <= p->from || p->to > L3_AT_PICTURE) return L3_BAD_ARGUMENT;
    if (p->infrared.data && (p->from > L3_AT_RESULTS || p->to < L3_AT_RESULTS)) return L3_BAD_ARGUMENT;
    if (p->defects.data && p->from != L3_AT_CODES) return L3_BAD_ARGUMENT;
#ifdef L3_NO_FLOAT
    if (p->floats) return L3_UNSUPPORTED;
#endif
    if (p->top < 0 || p->rows < 1 || p->rows > c->format.height - p->top) return L3_BAD_SIZE;
    if (is_paired && (p->top % 2 || (p->rows % 2 && p->top + p->rows < c->format.height))) return L3_BAD_SIZE;
    if (p->infrared.data) status = l3_check_output(&p->infrared, 2 * width, p->rows, 2);
    if (p->defects.data && status == L3_OK) status = l3_check_output(&p->defects, width, p->rows, 1);
    if (status != L3_OK) return status;
    if (p->to == L3_AT_PICTURE) return check_picture(&c->format, p->rows, out, &p->chroma);
    return l3_check_output(out, 4 * values_at(c, p->to) * width, p->rows, 4);
}

static l3_part whole_frame(const l3_camera *c) {
    const l3_part part = {L3_AT_CODES, L3_AT_PICTURE, 0, 0, c->format.height, c->format.chroma, {0}, {0}};
    return part;
}

l3_status l3_camera_render(const l3_camera *c, const l3_part *given, l3_input in, l3_output out,
                           void *scratch, size_t scratch_bytes) {
    if (!l3_is_open(c)) return L3_BAD_ARGUMENT;
    l3_flow s;
    l3_part part = given ? *given : whole_frame(c);
    l3_status status = check_part(c, &part, &out);
    if (status == L3_OK) status = check_input(c, &part, &in);
    if (status == L3_OK) status = l3_camera_begin(&s, c, &part, scratch, scratch_bytes);
    if (status != L3_OK) return status;
    const int is_paired = part.to == L3_AT_PICTURE && c->format.samples == L3_NV12;
    s.frame = in, s.gives_infrared = part.infrared.data != NULL;
    if (s.filter.format.history && part.from == L3_AT_CODES && !part.defects.data && !part.infrared.data)
        l3_take_followed(&s.filter);
    for (int32_t row = 0; row < part.rows; row++)
        if (!write_row(&s, below(out, is_paired ? row / 2 * 2 : row),
                       is_paired ? below(part.chroma, row / 2).data : NULL, below(part.infrared, row).data))
            return L3_OUT_OF_TURN;
    return L3_OK;
}

static void start_metering(l3_camera *c, int is_streamed) {
    l3_meter_start(&c->zones, &c->tuning, c->format.width, c->format.height, c->format.origin_x,
                   c->format.origin_y);
    l3_start_survey(c, 0);
    c->is_streamed = is_streamed;
}

l3_status l3_camera_meter(l3_camera *c, const l3_part *given, l3_input in, void *scratch,
                          size_t scratch_bytes) {
    if (!l3_is_open(c) || (given && given->from != L3_AT_CODES && given->from != L3_AT_LINEAR))
        return L3_BAD_ARGUMENT;
    l3_flow s;
    l3_part part = whole_frame(c);
    if (given) part.from = given->from, part.floats = given->floats;
    if (part.from == L3_AT_CODES) part.to = L3_AT_LEVELS;
    l3_status status = check_input(c, &part, &in);
    if (status == L3_OK) status = l3_camera_begin(&s, c, &part, scratch, scratch_bytes);
    if (status != L3_OK) return status;
    if (part.from == L3_AT_CODES) start_metering(c, 0);
    else l3_start_survey(c, 1);
    for (int32_t y = 0; y < c->format.height; y++)
        if (part.from == L3_AT_LINEAR && l3_surveys_row(c, y))
            s.stages->to_planes(&s, row_of(in, y), 3, s.linear), l3_survey_row(c, y, s.linear, s.pitch);
        else if (part.from == L3_AT_CODES &&
                 (l3_surveys_row(c, y) || l3_meters_row(&c->zones, &c->tuning, y)))
            s.stages->read(&s, y, row_of(in, y), s.levels), meter_row(c, y, s.levels);
    return L3_OK;
}

l3_status l3_camera_start(l3_camera_stream *s, l3_camera *c, void *scratch, size_t scratch_bytes) {
    if (!s) return L3_BAD_ARGUMENT;
    s->metered = NULL;
    if (!l3_is_open(c)) return L3_BAD_ARGUMENT;
    if (c->format.samples == L3_NV12 && c->format.height % 2) return L3_BAD_SIZE;
    const l3_part part = whole_frame(c);
    const l3_status status = l3_camera_begin(s, c, &part, scratch, scratch_bytes);
    if (status != L3_OK) return status;
    s->metered = c, s->gives_infrared = c->tuning.info.infrared >= 0;
    start_metering(c, 1);
    return L3_OK;
}

l3_status l3_camera_push(l3_camera_stream *s, const void *row, size_t size) {
    if (!s || !s->metered || !row) return L3_BAD_ARGUMENT;
    if (size < l3_input_row_bytes(&s->format)) return L3_SHORT_BUFFER;
    if (s->read.next > last_seen(s, s->mended.next, s->read.reach)) return L3_OUT_OF_TURN;
    read_row(s, row);
    return L3_OK;
}

l3_status l3_camera_pull(l3_camera_stream *s, l3_output image, const l3_output *infrared, int32_t *rows) {
    if (rows) *rows = 0;
    if (!s || !s->metered || !rows) return L3_BAD_ARGUMENT;
    const int32_t count = s->format.samples == L3_NV12 ? 2 : 1;
    l3_output chroma = s->part.chroma, plane = infrared ? *infrared : (l3_output){0};
    l3_status status = check_picture(&s->format, count, &image, &chroma);
    if (infrared && status == L3_OK) status = l3_check_output(&plane, 2 * (size_t)s->format.width, count, 2);
    while (status == L3_OK && !*rows && s->next_out < s->format.height &&
           write_row(s, image, count == 2 ? chroma.data : NULL, NULL))
        *rows = s->next_out % count ? 0 : count;
    for (int32_t row = 0; infrared && row < *rows; row++)
        memcpy(below(plane, row).data, l3_toned_row(s, s->next_out - count + row) + L3_INFRARED * s->pitch,
               2 * (size_t)s->format.width);
    return status;
}
