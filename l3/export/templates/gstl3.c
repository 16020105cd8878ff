/* The GStreamer element l3demosaic: mosaics in, RGB or YUV out.
 *
 *   gst-launch-1.0 videotestsrc ! video/x-bayer,format=grbg ! l3demosaic ! videoconvert ! autovideosink */
#include <gst/base/gstbasetransform.h>
#include <gst/video/video.h>

#include "gstl3_frames.h"
#include "@name.h"

#define REFUSE(self, domain, code, ...)                                                                      \
    do {                                                                                                     \
        GST_ELEMENT_ERROR(self, domain, code, (__VA_ARGS__), (NULL));                                        \
        return FALSE;                                                                                        \
    } while (0)

enum {
    TABLE = 1,
    THREADS,
    EXPOSURE,
    GREY_WORLD,
    RED_GAIN,
    GREEN_GAIN,
    BLUE_GAIN,
    BLACK_LEVEL,
    WHITE_LEVEL,
    STRIDE,
    FINISH,
    GAIN,
    KELVIN,
    SATURATION,
    NIGHT,
    TONE_MAP,
    SHARPEN,
    DENOISE,
    SENSOR_GAIN,
    SKIP,
    SENSOR_TIME,
    SHORTEST_TIME,
    LONGEST_TIME,
    MOST_GAIN,
    SENSOR_DELAY,
    MAINS_HZ,
    REQUESTED_TIME,
    REQUESTED_GAIN,
    PROPERTIES
};

typedef struct {
    GstBaseTransform parent;
    GValue properties[PROPERTIES]; /* under the object's lock */
    gchar *blob, *tuning_blob;
    l3_table table;
    l3_tuning tuning;
    const l3_tuning_info *sensor; /* null without a tuning */
    l3_camera *camera;            /* null until a frame of these caps is finished */
    l3_levels camera_levels;
    l3_exposure first_exposure; /* what had been requested when the camera was opened */
    l3_exposure request;        /* the last that was published, under the object's lock */
    l3_format format;
    size_t usual_stride; /* of a mosaic with these caps */
    GstVideoInfo output;
    GstCaps *refused;
    Workers workers;
    gboolean is_balanced; /* whether `balance` is of an earlier frame */
    gboolean is_checked;  /* whether a frame of these caps has been seen to fit the levels */
    double balance[4];
} GstL3Demosaic;

typedef GstBaseTransformClass GstL3DemosaicClass;
G_DEFINE_TYPE(GstL3Demosaic, gst_l3_demosaic, GST_TYPE_BASE_TRANSFORM)

#include "gstl3_properties.h"

static gboolean stop(GstBaseTransform *base) {
    GstL3Demosaic *self = (GstL3Demosaic *)base;
    workers_stop(&self->workers);
    g_clear_pointer(&self->blob, g_free);
    g_clear_pointer(&self->tuning_blob, g_free);
    g_clear_pointer(&self->camera, g_free);
    gst_caps_replace(&self->refused, NULL);
    return TRUE;
}

/* Beside TABLE.bin lies TABLE.tuning: any tuning, and then the table's checksum. */
static gboolean open_tuning(GstL3Demosaic *self, const char *path) {
    const int stem = path ? (int)strlen(path) - 4 * g_str_has_suffix(path, ".bin") : 0;
    g_autofree gchar *beside = path ? g_strdup_printf("%.*s.tuning", stem, path) : g_strdup("@name.c");
    const l3_tuning_info *n = &self->tuning.info;
    gsize size = path ? 0 : sizeof @{name}_tuning;
    self->sensor = NULL;
    if (path && g_file_test(beside, G_FILE_TEST_EXISTS) &&
        (!g_file_get_contents(beside, &self->tuning_blob, &size, NULL) || size < 4 ||
         memcmp(self->tuning_blob + size - 4, self->blob + 12, 4)))
        REFUSE(self, RESOURCE, READ,
               "%s cannot be read, is cut short, or belongs to another table. Copy both files again.",
               beside);
    if (size <= 4) return TRUE;
    if (l3_open_tuning(&self->tuning, path ? (const void *)self->tuning_blob : @{name}_tuning, size) !=
            L3_OK ||
        n->tile_height != self->table.info.tile_height || n->tile_width != self->table.info.tile_width)
        REFUSE(self, RESOURCE, READ, "%s is damaged, or in a later format. Export the table again.", beside);
    self->sensor = n;
    return TRUE;
}

static gboolean start(GstBaseTransform *base) {
    GstL3Demosaic *self = (GstL3Demosaic *)base;
    g_autofree gchar *path = NULL;
    g_autoptr(GError) error = NULL;
    gsize size = sizeof @{name}_blob;
    g_object_get(self, "table", &path, NULL);
    if (path && !g_file_get_contents(path, &self->blob, &size, &error))
        REFUSE(self, RESOURCE, OPEN_READ, "%s. Check the property table.", error->message);
    const l3_status status = l3_open(&self->table, path ? (const void *)self->blob : @{name}_blob, size);
    if (status != L3_OK) {
        stop(base);
        REFUSE(self, RESOURCE, READ, "%s: %s. Make one with l3 export --format bin.",
               path ? path : "@name.c", l3_status_text(status));
    }
    if (!open_tuning(self, path)) return !stop(base);
    self->is_balanced = FALSE;
    GST_OBJECT_LOCK(self);
    self->request = (l3_exposure){0, 0};
    GST_OBJECT_UNLOCK(self);
    workers_start(&self->workers);
    return TRUE;
}

#include "gstl3_caps.h"
#include "gstl3_finish.h"

/* v4l2src says nothing of a mosaic's stride, so a buffer of whole rows is taken at its word. */
static l3_input codes_of(GstL3Demosaic *self, GstBuffer *buffer, const GstMapInfo *map) {
    const GstVideoMeta *meta = gst_buffer_get_video_meta(buffer);
    const size_t rows = (size_t)self->format.height, own = map->size / rows,
                 offset = meta ? MIN(meta->offset[0], map->size) : 0;
    const gboolean is_whole = map->size % rows == 0 && own >= l3_input_row_bytes(&self->format) &&
                              (self->format.packing || own % 2 == 0);
    int given;
    g_object_get(self, "stride", &given, NULL);
    const size_t stride = given      ? (size_t)given
                          : meta     ? (size_t)meta->stride[0]
                          : is_whole ? own
                                     : self->usual_stride;
    if (!given && !meta && !self->is_checked && own > self->usual_stride &&
        (is_whole || map->size - rows * stride >= 4096))
        GST_ELEMENT_WARNING(self, STREAM, FORMAT,
                            ("Buffers are longer than the caps say. Rows are taken to be %zu bytes apart; "
                             "set stride if the picture shears.",
                             stride),
                            (NULL));
    return (l3_input){map->data + offset, map->size - offset, stride};
}

static l3_output plane_of(GstVideoFrame *frame, guint plane) {
    if (plane >= GST_VIDEO_FRAME_N_PLANES(frame)) return (l3_output){NULL, 0, 0};
    const size_t stride = (size_t)GST_VIDEO_FRAME_PLANE_STRIDE(frame, plane);
    return (l3_output){GST_VIDEO_FRAME_PLANE_DATA(frame, plane),
                       stride * (size_t)GST_VIDEO_FRAME_COMP_HEIGHT(frame, plane), stride};
}

/* Frames are the tuned sensor's, or have the table's levels, unless they are said to have another depth. In
 * that one black is 0. */
static l3_levels levels_of(GstL3Demosaic *self) {
    const int black = self->sensor ? self->sensor->black_level : self->table.info.black_level;
    const int white = self->sensor ? self->sensor->white_level : self->table.info.white_level;
    l3_levels levels = {0};
    g_object_get(self, "black-level", &levels.black_level, "white-level", &levels.white_level, NULL);
    if (levels.white_level < 0) levels.white_level = white;
    if (levels.black_level < 0)
        levels.black_level =
            g_bit_storage((gulong)levels.white_level) == g_bit_storage((gulong)white) ? black : 0;
    return levels;
}

/* Grey world takes its gains from the frames before, and gives sites of other colours their mean. */
static l3_status render_plain(GstL3Demosaic *self, l3_levels levels, Job job) {
    const l3_info *n = &self->table.info;
    int32_t gains[L3_MAX_SITES], matrix[3 * 65];
    l3_statistics statistics = {0};
    double stops, by_colour[4] = {0};
    gboolean balancing;
    g_object_get(self, "exposure", &stops, "grey-world", &balancing, "red-gain", &by_colour[L3_RED],
                 "green-gain", &by_colour[L3_GREEN], "blue-gain", &by_colour[L3_BLUE], NULL);
    const gboolean was_balanced = balancing && self->is_balanced;
    for (int colour = L3_RED; colour <= L3_BLUE; colour++) {
        if (!was_balanced) self->balance[colour] = 1;
        by_colour[colour] *= self->balance[colour], by_colour[L3_OTHER] += self->balance[colour] / 3;
    }
    levels.gains = gains;
    const gboolean has_gains = spread_gains(&self->table, by_colour, gains);
    job.format.levels =
        has_gains || levels.black_level != n->black_level || levels.white_level != n->white_level ? &levels
                                                                                                  : NULL;
    expose(&self->table, stops, matrix);
    job.format.srgb_matrix = matrix, job.format.statistics = balancing ? &statistics : NULL;
    const l3_status status = workers_render(&self->workers, &job);
    self->is_balanced = balancing && status == L3_OK;
    if (!self->is_balanced) return status;

    double wanted[4];
    memcpy(wanted, self->balance, sizeof wanted);
    grey_world(&self->table, &statistics, levels.black_level, wanted);
    for (int colour = L3_RED; colour <= L3_BLUE; colour++)
        self->balance[colour] += (wanted[colour] - self->balance[colour]) * (was_balanced ? ADAPTATION : 1);
    if (was_balanced) return status;
    l3_reset_history(&self->workers.history); /* it holds this frame already */
    return render_plain(self, levels, job);
}

/* Renders with the properties as they are now. */
static l3_status render(GstL3Demosaic *self, l3_input codes, GstVideoFrame *frame) {
    const l3_levels levels = levels_of(self);
    const int top = self->format.wide_expansion ? (1 << self->sensor->bits) - 1 : levels.white_level;
    Job job = {.table = &self->table, .format = self->format, .codes = codes, .image = plane_of(frame, 0)};
    gboolean finishes;
    g_object_get(self, "threads", &job.threads, "finish", &finishes, NULL);
    job.threads = job.threads ? job.threads : MIN(g_get_num_processors(), MAX_THREADS);
    job.format.chroma = plane_of(frame, 1);
    if (levels.black_level >= levels.white_level) return L3_BAD_LEVELS;
    const l3_status status = finishes ? render_finished(self, levels, job) : render_plain(self, levels, job);
    if (status == L3_OK && !self->is_checked && exceeds_depth(&job.format, codes, top))
        GST_ELEMENT_WARNING(self, STREAM, FORMAT,
                            ("Codes lie far above %d. Set white-level and black-level.", top), (NULL));
    self->is_checked = TRUE;
    return status;
}

static GstFlowReturn transform(GstBaseTransform *base, GstBuffer *input, GstBuffer *output) {
    GstL3Demosaic *self = (GstL3Demosaic *)base;
    l3_status status = L3_SHORT_BUFFER;
    GstVideoFrame frame;
    GstMapInfo map;
    int longest_us, time_us;
    g_object_get(self, "longest-time", &longest_us, "sensor-time", &time_us, NULL);
    if (longest_us && !time_us) {
        GST_ELEMENT_ERROR(self, RESOURCE, SETTINGS,
                          ("longest-time needs the exposure that the sensor starts with. Set sensor-time."),
                          (NULL));
        return GST_FLOW_ERROR;
    }
    if (gst_buffer_map(input, &map, GST_MAP_READ)) {
        if (map.size && gst_video_frame_map(&frame, &self->output, output, GST_MAP_WRITE)) {
            status = render(self, codes_of(self, input, &map), &frame);
            gst_video_frame_unmap(&frame);
        }
        gst_buffer_unmap(input, &map);
    }
    if (status == L3_OK) return GST_FLOW_OK;
    GST_ELEMENT_ERROR(self, STREAM, FAILED,
                      ("Cannot render %" G_GSIZE_FORMAT " bytes as %dx%d pixels: %s.",
                       gst_buffer_get_size(input), self->format.width, self->format.height,
                       l3_status_text(status)),
                      (NULL));
    return GST_FLOW_ERROR;
}

static void gst_l3_demosaic_class_init(GstL3DemosaicClass *class) {
    GstElementClass *element = GST_ELEMENT_CLASS(class);
    install_properties(G_OBJECT_CLASS(class));
    G_OBJECT_CLASS(class)->finalize = finalize;
    gst_element_class_set_static_metadata(
        element, "L3 demosaic", "Filter/Converter/Video",
        "Renders the mosaics of any colour filter array with a learned model", "The l3 project");
    gst_element_class_add_static_pad_template(element, &sink_template);
    gst_element_class_add_static_pad_template(element, &source_template);
    class->start = start, class->stop = stop;
    class->transform_caps = transform_caps, class->fixate_caps = fixate_caps, class->set_caps = set_caps;
    class->transform_size = transform_size, class->propose_allocation = propose_allocation;
    class->decide_allocation = decide_allocation, class->transform = transform;
}

static void gst_l3_demosaic_init(GstL3Demosaic *self G_GNUC_UNUSED) {}

static gboolean register_element(GstPlugin *plugin) {
    return gst_element_register(plugin, "l3demosaic", GST_RANK_NONE, gst_l3_demosaic_get_type());
}

#define PACKAGE "l3"
GST_PLUGIN_DEFINE(GST_VERSION_MAJOR, GST_VERSION_MINOR, l3, "Learned image pipelines", register_element, "1",
                  "MIT/X11", "l3", "l3 export")
