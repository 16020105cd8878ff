/* The element of gstl3.c as a camera: its property `finish`. */

static int32_t fixed(double value) { return (int32_t)floor(value * L3_ONE + 0.5); }

/* Gains other than 1 take the place of automatic white balance. */
static void read_balance(GstL3Demosaic *self, l3_controls *controls) {
    double gains[4];
    g_object_get(self, "red-gain", &gains[L3_RED], "green-gain", &gains[L3_GREEN], "blue-gain",
                 &gains[L3_BLUE], NULL);
    if (gains[L3_RED] == 1 && gains[L3_GREEN] == 1 && gains[L3_BLUE] == 1) return;
    for (int site = 0; site < site_count(&self->table); site++) {
        const int colour = l3_colour_at(&self->table, site), channel = self->tuning.channel_of_site[site];
        if (colour)
            controls->balance[channel] =
                fixed(MIN(gains[colour] / ((double)self->tuning.model_neutral[channel] / L3_ONE), 256));
    }
}

static l3_settings read_settings(GstL3Demosaic *self) {
    l3_settings s = {0};
    double gain, stops, saturation, tone_map, sharpen, denoise;
    g_object_get(self, "gain", &gain, "exposure", &stops, "saturation", &saturation, "tone-map", &tone_map,
                 "sharpen", &sharpen, "denoise", &denoise, "kelvin", &s.controls.kelvin, "night",
                 &s.controls.night, "skip", &s.skip, NULL);
    s.controls.exposure = fixed(gain), s.controls.stops = fixed(stops);
    s.controls.saturation = fixed(saturation) - L3_ONE, s.denoise = fixed(denoise);
    s.tone_map = tone_map < 0 ? self->sensor->local_tone : fixed(tone_map);
    s.sharpen = sharpen < 0 ? self->sensor->sharpening : fixed(sharpen);
    read_balance(self, &s.controls);
    return s;
}

/* Each frame is metered on itself. A camera for other caps or levels starts afresh. */
static l3_status render_finished(GstL3Demosaic *self, l3_levels levels, Job job) {
    double sensor_gain;
    if (!self->sensor) return L3_IS_FINISHED;
    if (!self->camera || levels.black_level != self->camera_levels.black_level ||
        levels.white_level != self->camera_levels.white_level) {
        l3_format format = self->format;
        format.levels = &levels, self->camera_levels = levels;
        self->camera = g_renew(l3_camera, self->camera, 1);
        const l3_status status = l3_camera_open(self->camera, &self->table, &self->tuning, &format);
        if (status != L3_OK) {
            g_clear_pointer(&self->camera, g_free);
            return status;
        }
    }
    job.camera = self->camera, self->camera->settings = read_settings(self);
    g_object_get(self, "sensor-gain", &sensor_gain, NULL);
    const Band *first = band_for(&self->workers, 0, &job);
    const l3_exposure taken = {0, fixed(sensor_gain)};
    l3_status status = l3_camera_meter(self->camera, NULL, job.codes, first->scratch, first->scratch_bytes);
    if (status == L3_OK) status = l3_camera_steer(self->camera, taken.gain ? &taken : NULL);
    return status == L3_OK ? workers_render(&self->workers, &job) : status;
}
