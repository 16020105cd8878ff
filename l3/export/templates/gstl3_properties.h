/* The properties of the element of gstl3.c. */

static void set_property(GObject *object, guint id, const GValue *value, GParamSpec *spec G_GNUC_UNUSED) {
    GValue *own = &((GstL3Demosaic *)object)->properties[id];
    GST_OBJECT_LOCK(object);
    g_value_unset(own);
    g_value_copy(value, g_value_init(own, G_VALUE_TYPE(value)));
    GST_OBJECT_UNLOCK(object);
}

static void get_property(GObject *object, guint id, GValue *value, GParamSpec *spec G_GNUC_UNUSED) {
    const GstL3Demosaic *self = (GstL3Demosaic *)object;
    GST_OBJECT_LOCK(object);
    if (id == REQUESTED_TIME) g_value_set_int(value, self->request.time_us);
    else if (id == REQUESTED_GAIN) g_value_set_double(value, (double)self->request.gain / L3_ONE);
    else g_value_copy(&self->properties[id], value);
    GST_OBJECT_UNLOCK(object);
}

static void finalize(GObject *object) {
    for (int id = TABLE; id < PROPERTIES; id++) g_value_unset(&((GstL3Demosaic *)object)->properties[id]);
    G_OBJECT_CLASS(gst_l3_demosaic_parent_class)->finalize(object);
}

static void install_properties(GObjectClass *object) {
    static const GEnumValue nights[] = {
        {0, "By the light", "auto"}, {1, "Grey", "on"}, {-1, "Colour", "off"}, {0}};
    static const GFlagsValue stages[] = {{L3_DEFECTS, "Listed and found defects", "defects"},
                                         {L3_DEFECT_SEARCH, "The search for defects", "defect-search"},
                                         {L3_SHADING, "Lens shading", "shading"},
                                         {L3_HIGHLIGHTS, "Estimates for clipped samples", "highlights"},
                                         {L3_COLOUR, "The colour matrix", "colour"},
                                         {L3_ROLL_OFF, "The shoulder", "roll-off"},
                                         {L3_CURVE, "The tuning's tone curve", "curve"},
                                         {0}};
    const GParamFlags fixed = G_PARAM_READWRITE | G_PARAM_CONSTRUCT | G_PARAM_STATIC_STRINGS;
    const GParamFlags live = fixed | GST_PARAM_MUTABLE_PLAYING,
                      shown = G_PARAM_READABLE | G_PARAM_STATIC_STRINGS;
    GParamSpec *specs[PROPERTIES] = {
        [TABLE] = g_param_spec_string("table", "Table",
                                      "A file from l3 export --format bin, in place of the built-in model",
                                      NULL, fixed | GST_PARAM_MUTABLE_READY),
        [THREADS] =
            g_param_spec_uint("threads", "Threads", "0 is one for each processor", 0, MAX_THREADS, 0, live),
        [EXPOSURE] =
            g_param_spec_double("exposure", "Exposure", "Brighter or darker, in stops", -10, 10, 0, live),
        [GREY_WORLD] =
            g_param_spec_boolean("grey-world", "Grey world",
                                 "Balance the colours so that the picture is grey on average", FALSE, live),
        [RED_GAIN] = g_param_spec_double("red-gain", "Red gain", "A factor on the model's balance", 0,
                                         MAX_GAIN, 1, live),
        [GREEN_GAIN] = g_param_spec_double("green-gain", "Green gain", "A factor on the model's balance", 0,
                                           MAX_GAIN, 1, live),
        [BLUE_GAIN] = g_param_spec_double("blue-gain", "Blue gain", "A factor on the model's balance", 0,
                                          MAX_GAIN, 1, live),
        [BLACK_LEVEL] = g_param_spec_int("black-level", "Black level",
                                         "The code of no light; -1 is the model's, or 0 at another depth", -1,
                                         L3_MAX_WHITE - 1, -1, live),
        [WHITE_LEVEL] = g_param_spec_int("white-level", "White level",
                                         "The code at which the sensor clips; -1 is the model's", -1,
                                         L3_MAX_WHITE, -1, live),
        [STRIDE] = g_param_spec_int(
            "stride", "Stride",
            "The bytes from one row of the mosaic to the next; 0 is what each buffer says or suggests", 0,
            G_MAXINT, 0, live),
        [FINISH] = g_param_spec_boolean(
            "finish", "Finish",
            "Give a finished picture, with automatic exposure and balance. The properties gain, kelvin, "
            "saturation, night, tone-map, sharpen, denoise and skip need it, as do those of the sensor",
            FALSE, live),
        [GAIN] = g_param_spec_double("gain", "Gain", "A fixed exposure; 0 is automatic", 0, 1 << 14, 0, live),
        [KELVIN] = g_param_spec_int("kelvin", "Kelvin", "The light's colour temperature; 0 is automatic", 0,
                                    50000, 0, live),
        [SATURATION] = g_param_spec_double("saturation", "Saturation", "0 is grey", 0, 4, 1, live),
        [NIGHT] = g_param_spec_enum("night", "Night", "Whether an RGB-IR camera gives grey",
                                    g_enum_register_static("GstL3Night", nights), 0, live),
        [TONE_MAP] = g_param_spec_double(
            "tone-map", "Tone map", "1 fits the scene's whole range into the picture; -1 is the tuning's", -1,
            1, -1, live),
        [SHARPEN] =
            g_param_spec_double("sharpen", "Sharpen", "0 is off; -1 is the tuning's", -1, 4, -1, live),
        [DENOISE] = g_param_spec_double("denoise", "Denoise",
                                        "A factor on the noise that a neural filter removes", 0, 10, 1, live),
        [SENSOR_GAIN] = g_param_spec_double("sensor-gain", "Sensor gain",
                                            "The sensor's gain, which a tuned camera's noise follows; 0 if "
                                            "it is not known. With longest-time, its gain at the start",
                                            0, 1 << 14, 0, live),
        [SKIP] = g_param_spec_flags("skip", "Skip", "The stages to leave out",
                                    g_flags_register_static("GstL3Stages", stages), 0, live),
        [SENSOR_TIME] = g_param_spec_int("sensor-time", "Sensor time",
                                         "The sensor's exposure in microseconds; 0 if it is not known. With "
                                         "longest-time, that at the start",
                                         0, G_MAXINT, 0, live),
        [SHORTEST_TIME] =
            g_param_spec_int("shortest-time", "Shortest time",
                             "The sensor's shortest exposure, in microseconds", 1, G_MAXINT, 1, live),
        [LONGEST_TIME] = g_param_spec_int(
            "longest-time", "Longest time",
            "The sensor's longest exposure, in microseconds. Unless it is 0, the element asks for exposures "
            "in messages named l3-exposure, and takes the sensor to follow them",
            0, G_MAXINT, 0, live),
        [MOST_GAIN] =
            g_param_spec_double("most-gain", "Most gain", "The sensor's highest gain", 1, 1 << 14, 1, live),
        [SENSOR_DELAY] = g_param_spec_int("sensor-delay", "Sensor delay",
                                          "The frames that still come with the old exposure after a request",
                                          0, L3_MAX_SENSOR_DELAY, 0, live),
        [MAINS_HZ] =
            g_param_spec_int("mains-hz", "Mains",
                             "50 or 60: long exposures then last whole flickers of a lamp", 0, 1000, 0, live),
        [REQUESTED_TIME] = g_param_spec_int(
            "requested-time", "Requested time",
            "The exposure that the sensor should take next, in microseconds; 0 without longest-time", 0,
            G_MAXINT, 0, shown),
        [REQUESTED_GAIN] =
            g_param_spec_double("requested-gain", "Requested gain",
                                "The gain that the sensor should take next", 0, 1 << 15, 0, shown),
    };
    object->set_property = set_property, object->get_property = get_property;
    g_object_class_install_properties(object, PROPERTIES, specs);
}
