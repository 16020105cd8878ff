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
    s.tone_map = tone_map < 0 ? self->sensor->tone_map : fixed(tone_map);
    s.sharpen = sharpen < 0 ? self->sensor->sharpen : fixed(sharpen);
    read_balance(self, &s.controls);
    return s;
}

/* Reads the sensor's limits, and returns its exposure as it was stated. */
static l3_exposure read_sensor(GstL3Demosaic *self, l3_controls *c) {
    l3_exposure stated = {0, 0};
    double gain, most_gain;
    g_object_get(self, "sensor-time", &stated.time_us, "sensor-gain", &gain, "shortest-time",
                 &c->shortest.time_us, "longest-time", &c->longest.time_us, "most-gain", &most_gain,
                 "sensor-delay", &c->sensor_delay, "mains-hz", &c->mains_hz, NULL);
    stated.gain = fixed(gain), c->shortest.gain = L3_ONE, c->longest.gain = fixed(most_gain);
    c->shortest.time_us = MIN(c->shortest.time_us, c->longest.time_us);
    return stated;
}

/* The application owns the sensor, so it is told whenever that should change. */
static void publish(GstL3Demosaic *self, l3_exposure request) {
    if (request.time_us == self->request.time_us && request.gain == self->request.gain) return;
    GST_OBJECT_LOCK(self);
    self->request = request;
    GST_OBJECT_UNLOCK(self);
    g_object_notify(G_OBJECT(self), "requested-time"), g_object_notify(G_OBJECT(self), "requested-gain");
    if (!request.time_us) return;
    GstStructure *fields = gst_structure_new("l3-exposure", "time", G_TYPE_INT, request.time_us, "gain",
                                             G_TYPE_DOUBLE, (double)request.gain / L3_ONE, NULL);
    gst_element_post_message(GST_ELEMENT(self), gst_message_new_element(GST_OBJECT(self), fields));
}

/* Each frame is metered on itself. A camera for other caps or levels starts afresh. */
static l3_status render_finished(GstL3Demosaic *self, l3_levels levels, Job job) {
    if (!self->sensor) return L3_IS_FINISHED;
    if (!self->camera || levels.black_level != self->camera_levels.black_level ||
        levels.white_level != self->camera_levels.white_level) {
        l3_format format = self->format;
        format.levels = &levels, self->camera_levels = levels;
        self->camera = g_renew(l3_camera, self->camera, 1), self->first_exposure = self->request;
        const l3_status status = l3_camera_open(self->camera, &self->table, &self->tuning, &format);
        if (status != L3_OK) {
            g_clear_pointer(&self->camera, g_free);
            return status;
        }
    }
    job.camera = self->camera, self->camera->settings = read_settings(self);
    l3_controls *controls = &self->camera->settings.controls;
    const l3_exposure stated = read_sensor(self, controls);
    controls->first = self->first_exposure.time_us ? self->first_exposure : stated;
    const Band *first = band_for(&self->workers, 0, &job);
    l3_status status = l3_camera_meter(self->camera, NULL, job.codes, first->scratch, first->scratch_bytes);
    if (status == L3_OK) status = l3_camera_steer(self->camera, controls->longest.time_us ? NULL : &stated);
    if (status != L3_OK) return status;
    publish(self, self->camera->parameters.request);
    return workers_render(&self->workers, &job);
}
