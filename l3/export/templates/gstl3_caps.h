/* How the element of gstl3.c agrees on formats and buffers with its neighbours. */

#define SIZES "width=[1,1048576], height=[1,1048576], framerate=(fraction)[0/1,MAX]"
#define ORDERS(depth) "bggr" depth ",rggb" depth ",grbg" depth ",gbrg" depth
#define BAYER                                                                                                \
    "video/x-bayer, format={" ORDERS("") "," ORDERS("10le") "," ORDERS("12le") "," ORDERS(                   \
        "14le") "," ORDERS("16le") "}, " SIZES
#define GREY "video/x-raw, format={GRAY8,GRAY16_LE}, " SIZES
#define RGB "video/x-raw, format={RGBx,BGRx,RGBA,BGRA,RGB,RGB16}, colorimetry=sRGB, " SIZES
/* Limited and full range, by BT.709's and BT.601's matrix, all with sRGB's curve and primaries. The two names
 * have another curve. A pipeline that insists on them gets their matrix, and a warning. */
#define COLORIMETRIES "{2:3:7:1,2:4:7:1,1:3:7:1,1:4:7:1,bt709,bt601}"
#define YUV "video/x-raw, format={NV12,YUY2}, chroma-site=jpeg, colorimetry=" COLORIMETRIES ", " SIZES

static GstStaticPadTemplate sink_template =
    GST_STATIC_PAD_TEMPLATE("sink", GST_PAD_SINK, GST_PAD_ALWAYS, GST_STATIC_CAPS(BAYER ";" GREY));
static GstStaticPadTemplate source_template =
    GST_STATIC_PAD_TEMPLATE("src", GST_PAD_SRC, GST_PAD_ALWAYS, GST_STATIC_CAPS(RGB ";" YUV));

/* The other pad has its template's formats, with the same size and rate. */
static GstCaps *transform_caps(GstBaseTransform *base G_GNUC_UNUSED, GstPadDirection direction, GstCaps *caps,
                               GstCaps *filter) {
    static const char *const kept[] = {"width", "height", "framerate", "pixel-aspect-ratio"};
    GstCaps *others = gst_caps_new_empty();
    for (guint i = 0; i < gst_caps_get_size(caps); i++) {
        GstCaps *own = gst_caps_make_writable(
            gst_static_pad_template_get_caps(direction == GST_PAD_SINK ? &source_template : &sink_template));
        for (guint k = 0; k < G_N_ELEMENTS(kept); k++) {
            const GValue *value = gst_structure_get_value(gst_caps_get_structure(caps, i), kept[k]);
            if (value) gst_caps_set_value(own, kept[k], value);
        }
        others = gst_caps_merge(others, own);
    }
    if (filter) gst_caps_take(&others, gst_caps_intersect_full(filter, others, GST_CAPS_INTERSECT_FIRST));
    return others;
}

/* RGB comes first wherever the next element takes it, since some take any YUV for their own kind. */
static GstCaps *fixate_caps(GstBaseTransform *base G_GNUC_UNUSED, GstPadDirection direction,
                            GstCaps *caps G_GNUC_UNUSED, GstCaps *others) {
    g_autoptr(GstCaps) rgb = gst_caps_from_string(RGB);
    if (direction == GST_PAD_SINK && gst_caps_can_intersect(others, rgb))
        gst_caps_take(&others, gst_caps_intersect_full(others, rgb, GST_CAPS_INTERSECT_FIRST));
    return gst_caps_fixate(others);
}

static gboolean is_bayer(const GstStructure *fields) {
    return gst_structure_has_name(fields, "video/x-bayer");
}

/* The bits that a format states: 8 for bggr and GRAY8, 12 for bggr12le. GRAY16_LE holds codes of any depth.
 */
static int depth_of(const GstStructure *fields) {
    const char *suffix = gst_structure_get_string(fields, "format") + 4;
    return *suffix ? (int)g_ascii_strtoll(suffix, NULL, 10) : 8;
}

static gboolean transform_size(GstBaseTransform *base G_GNUC_UNUSED, GstPadDirection direction,
                               GstCaps *caps G_GNUC_UNUSED, gsize size G_GNUC_UNUSED, GstCaps *other_caps,
                               gsize *other_size) {
    GstVideoInfo info;
    if (direction != GST_PAD_SINK || !gst_video_info_from_caps(&info, other_caps)) return FALSE;
    *other_size = info.size;
    return TRUE;
}

/* Finds where a Bayer order starts in the table's tile. */
static gboolean find_origin(GstL3Demosaic *self, const char *order) {
    const l3_info *n = &self->table.info;
    char tile[4];
    for (int site = 0; site < 4; site++) tile[site] = "?rgb"[l3_colour_at(&self->table, site)];
    if (site_count(&self->table) == 4 && n->cases == 1 && !memcmp(tile, "????", 4)) {
        GST_ELEMENT_WARNING(self, STREAM, FORMAT,
                            ("The table does not name its colours, and is taken to be RGGB."), (NULL));
        memcpy(tile, "rggb", 4);
    }
    for (int origin = 0; origin < 4 && n->tile_height == 2 && n->tile_width == 2; origin++) {
        int same = 0;
        for (int site = 0; site < 4; site++) same += tile[site ^ origin] == order[site];
        self->format.origin_x = origin % 2, self->format.origin_y = origin / 2;
        if (same == 4) return TRUE;
    }
    REFUSE(
        self, STREAM, FORMAT,
        "The frames are Bayer, and the table is for another tile. Give its mosaics as GRAY8 or GRAY16_LE.");
}

static int32_t samples_of(GstVideoFormat format) {
    switch (format) {
    case GST_VIDEO_FORMAT_RGB: return L3_SRGB8;
    case GST_VIDEO_FORMAT_BGRx:
    case GST_VIDEO_FORMAT_BGRA: return L3_BGRA;
    case GST_VIDEO_FORMAT_RGB16: return L3_RGB565;
    case GST_VIDEO_FORMAT_YUY2: return L3_YUYV;
    case GST_VIDEO_FORMAT_NV12: return L3_NV12;
    default: return L3_RGBA;
    }
}

static gboolean configure(GstL3Demosaic *self, GstCaps *input, GstCaps *output) {
    const GstStructure *fields = gst_caps_get_structure(input, 0);
    const GstVideoColorimetry *colours = &self->output.colorimetry;
    const int depth = depth_of(fields),
              table_depth = self->sensor ? self->sensor->bits
                                         : (int)g_bit_storage((gulong)self->table.info.white_level);
    int white, finishes;
    self->is_checked = FALSE;
    g_clear_pointer(&self->camera, g_free);
    if (!gst_video_info_from_caps(&self->output, output)) return FALSE;
    self->format =
        (l3_format){.width = self->output.width,
                    .height = self->output.height,
                    .packing = depth == 8 ? L3_CODES8 : L3_CODES16,
                    .samples = samples_of(GST_VIDEO_INFO_FORMAT(&self->output)),
                    .yuv_matrix = colours->matrix == GST_VIDEO_COLOR_MATRIX_BT601 ? L3_BT601 : L3_BT709,
                    .full_range = colours->range == GST_VIDEO_COLOR_RANGE_0_255};
    self->usual_stride = depth > 8 && is_bayer(fields) ? 2 * GST_ROUND_UP_4((size_t)self->format.width)
                                                       : GST_ROUND_UP_4(l3_input_row_bytes(&self->format));
    if (self->sensor) {
        self->format.origin_x = self->sensor->origin_x, self->format.origin_y = self->sensor->origin_y;
        self->format.wide_expansion = self->tuning.expansion;
        self->format.expansion_entries = (size_t)self->sensor->expansion_entries;
    }
    if (is_bayer(fields) && !find_origin(self, gst_structure_get_string(fields, "format"))) return FALSE;
    g_object_get(self, "white-level", &white, "finish", &finishes, NULL);
    if (finishes && !self->sensor)
        REFUSE(self, STREAM, FORMAT,
               "finish needs a model with linear colours, and the tuning that is exported with it.");
    if (white < 0 && depth != table_depth && (is_bayer(fields) || depth == 8))
        REFUSE(self, STREAM, FORMAT,
               "The frames have %d bits and the table takes %d. Set white-level and black-level to the "
               "frames' own.",
               depth, table_depth);
    if (colours->transfer != GST_VIDEO_TRANSFER_SRGB)
        GST_ELEMENT_WARNING(self, STREAM, FORMAT,
                            ("The caps name BT.709's curve, but the picture has sRGB's. Ask for "
                             "colorimetry=%d:%d:7:1, or convert that with videoconvert gamma-mode=remap.",
                             colours->range, colours->matrix),
                            (NULL));
    if (!l3_scratch_bytes(&self->table, &self->format))
        REFUSE(self, STREAM, FORMAT, "Frames of %dx%d pixels are smaller than the table's tile.",
               self->format.width, self->format.height);
    return TRUE;
}

/* Caps that were refused are offered several times more, and one error is enough. */
static gboolean set_caps(GstBaseTransform *base, GstCaps *input, GstCaps *output) {
    GstL3Demosaic *self = (GstL3Demosaic *)base;
    if (self->refused && gst_caps_is_equal(self->refused, input)) return FALSE;
    const gboolean suits = configure(self, input, output);
    gst_caps_replace(&self->refused, suits ? NULL : input);
    return suits;
}

/* Rows of any stride are read in place. */
static gboolean propose_allocation(GstBaseTransform *base G_GNUC_UNUSED, GstQuery *decided G_GNUC_UNUSED,
                                   GstQuery *query) {
    gst_query_add_allocation_meta(query, GST_VIDEO_META_API_TYPE, NULL);
    return TRUE;
}

/* Fresh memory for every frame would cost page faults, so images come from a pool. */
static gboolean decide_allocation(GstBaseTransform *base, GstQuery *query) {
    if (!gst_query_get_n_allocation_pools(query))
        gst_query_add_allocation_pool(query, NULL, (guint)((GstL3Demosaic *)base)->output.size, 0, 0);
    return GST_BASE_TRANSFORM_CLASS(gst_l3_demosaic_parent_class)->decide_allocation(base, query);
}
