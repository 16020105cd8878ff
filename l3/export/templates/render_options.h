/* The command line of render.c. Its flags mean what those of `l3 render` do. */
#include "render_files.h"
#include "l3_camera.h"

#define USAGE                                                                                                \
    "usage: render [OPTIONS] IN OUT [TABLE.bin]\n"                                                           \
    "IN is a binary PGM, or with --size any number of frames without a header. - is a standard stream.\n"    \
    "  --size WxH  --stride BYTES\n"                                                                         \
    "  --packing u16le|u8|mipi10|mipi12|mipi14|10p|12p|12packed|u24le|u32le\n"                               \
    "  --origin X,Y            where the first pixel lies in the table's tile\n"                             \
    "  --bits N  --black N  --white N    the frames' levels, if they are not the model's\n"                  \
    "  --gains R,G,B           factors on the model's balance; any other channels may follow\n"              \
    "  --pixel-format uint16|float32|rgb24|rgba|bgra|rgb565le|yuyv422|nv12\n"                                \
    "                          uint16 by default; --finish, or an OUT that ends in .ppm, gives rgb24\n"      \
    "  --yuv bt709|bt601|bt709-full|bt601-full\n"                                                            \
    "  --temporal              insist on a temporal filter, which learns from the frames before\n"           \
    "  --finish                give a finished picture, with automatic exposure and balance. It takes:\n"    \
    "    --gain FACTOR  --exposure STOPS  --kelvin K  --saturation 0..4  --night auto|on|off\n"              \
    "    --tone-map  --local-tone 0..1  --sharpen 0..4  --denoise 0..10  --noise SHOT,READ\n"                \
    "    --sensor-gain FACTOR  --infrared FILE\n"                                                            \
    "    --skip defects|defect-search|shading|highlights|colour|roll-off|curve\n"

/* In the order of l3.h and l3_camera.h. */
static const char *const PACKINGS[] = {"u16le", "u8",       "mipi10", "mipi12", "mipi14", "10p",
                                       "12p",   "12packed", "u24le",  "u32le",  NULL};
static const int PACKING_BITS[] = {16, 8, 10, 12, 14, 10, 12, 12};
static const char *const SAMPLES[] = {"uint16",   "float32", "rgb24", "rgba", "bgra",
                                      "rgb565le", "yuyv422", "nv12",  NULL};
static const char *const YUVS[] = {"bt709", "bt601", "bt709-full", "bt601-full", NULL};
static const char *const STAGES[] = {"defects", "defect-search", "shading", "highlights",
                                     "colour",  "roll-off",      "curve",   NULL};
static const char *const NIGHTS[] = {"off", "auto", "on", NULL};

/* A number of -1 was not given. */
typedef struct {
    const char *in, *out, *table, *infrared, *finishing_flag;
    l3_format format;
    int32_t stride, bits, black, white, gain_count, finish, temporal;
    double gains[L3_MAX_SITES];
    l3_settings settings;
    l3_exposure sensor;
} options;

static void usage(int status) {
    fputs(USAGE, status ? stderr : stdout);
    exit(status);
}

static int32_t choice(const char *flag, const char *word, const char *const *names) {
    for (int32_t i = 0; names[i]; i++)
        if (!strcmp(word, names[i])) return i;
    fail(flag, "has no such choice", "See render --help");
    return 0;
}

/* Reads at most `room` numbers from `least` to `limit`, with a comma or an x between them; returns how many.
 */
static int32_t numbers(const char *flag, const char *word, double least, double limit, double *values,
                       int32_t room) {
    for (int32_t count = 0; count < room; word++) {
        char *end;
        values[count] = strtod(word, &end);
        if (end == word || !(values[count] >= least && values[count] <= limit)) break;
        count++, word = end;
        if (!*word) return count;
        if (*word != ',' && *word != 'x') break;
    }
    fail(flag, "has a value that is not possible", "See render --help");
    return 0;
}

/* Reads one whole number, or two if there is a `second`. */
static void integers(const char *flag, const char *word, int32_t limit, int32_t *first, int32_t *second) {
    double values[2] = {0};
    const int32_t wanted = second ? 2 : 1, found = numbers(flag, word, 0, limit, values, wanted);
    *first = (int32_t)values[0];
    if (second) *second = (int32_t)values[1];
    if (found < wanted || *first != values[0] || (second && *second != values[1]))
        fail(flag, second ? "needs two whole numbers" : "needs a whole number", "See render --help");
}

static int32_t fixed(double value, int32_t one) {
    const double scaled = value * one + 0.5;
    return (int32_t)scaled - (scaled < (int32_t)scaled);
}

static int32_t factor(const char *flag, const char *word, double least, double limit) {
    double value;
    numbers(flag, word, least, limit, &value, 1);
    return fixed(value, L3_ONE);
}

static void set_noise(l3_controls *controls, const char *flag, const char *word) {
    double noise[2];
    if (numbers(flag, word, 0, 1, noise, 2) < 2) fail(flag, "needs two numbers", "Give them like 2e-4,1e-3");
    controls->shot_noise = fixed(noise[0], L3_WHITE), controls->read_noise = fixed(noise[1], L3_WHITE);
    controls->read_noise += !controls->read_noise; /* both at 0 would mean the tuning's */
}

static void set_finishing(options *o, const char *flag, const char *word) {
    l3_settings *s = &o->settings;
    double kelvin;
    o->finishing_flag = flag;
    if (!strcmp(flag, "--skip")) s->skip |= 1 << choice(flag, word, STAGES);
    else if (!strcmp(flag, "--gain")) s->controls.exposure = factor(flag, word, 1.0 / L3_ONE, 1 << 14);
    else if (!strcmp(flag, "--exposure")) s->controls.stops = factor(flag, word, -16, 16);
    else if (!strcmp(flag, "--saturation")) s->controls.saturation = factor(flag, word, 0, 4) - L3_ONE;
    else if (!strcmp(flag, "--night")) s->controls.night = choice(flag, word, NIGHTS) - 1;
    else if (!strcmp(flag, "--noise")) set_noise(&s->controls, flag, word);
    else if (!strcmp(flag, "--denoise")) s->denoise = factor(flag, word, 0, 10);
    else if (!strcmp(flag, "--local-tone")) s->tone_map = factor(flag, word, 0, 1);
    else if (!strcmp(flag, "--sharpen")) s->sharpen = factor(flag, word, 0, 4);
    else if (!strcmp(flag, "--sensor-gain")) o->sensor.gain = factor(flag, word, 0, 1 << 14);
    else if (!strcmp(flag, "--infrared")) o->infrared = word;
    else if (strcmp(flag, "--kelvin")) fail(flag, "is no option", "See render --help");
    else numbers(flag, word, 1000, 50000, &kelvin, 1), s->controls.kelvin = fixed(kelvin, 1);
}

static void set_option(options *o, const char *flag, const char *word) {
    l3_format *f = &o->format;
    if (!strcmp(flag, "--size")) integers(flag, word, L3_MAX_SIDE, &f->width, &f->height);
    else if (!strcmp(flag, "--origin")) integers(flag, word, L3_MAX_SIDE, &f->origin_x, &f->origin_y);
    else if (!strcmp(flag, "--stride")) integers(flag, word, INT32_MAX, &o->stride, NULL);
    else if (!strcmp(flag, "--bits")) integers(flag, word, 24, &o->bits, NULL);
    else if (!strcmp(flag, "--black")) integers(flag, word, L3_MAX_WHITE, &o->black, NULL);
    else if (!strcmp(flag, "--white")) integers(flag, word, L3_MAX_WHITE, &o->white, NULL);
    else if (!strcmp(flag, "--gains")) o->gain_count = numbers(flag, word, 0, 256, o->gains, L3_MAX_SITES);
    else if (!strcmp(flag, "--packing")) f->packing = choice(flag, word, PACKINGS);
    else if (!strcmp(flag, "--pixel-format")) f->samples = choice(flag, word, SAMPLES);
    else if (strcmp(flag, "--yuv")) set_finishing(o, flag, word);
    else f->yuv_matrix = choice(flag, word, YUVS) % 2, f->full_range = choice(flag, word, YUVS) / 2;
}

static int ends_in(const char *path, const char *suffix) {
    return strrchr(path, '.') && !strcmp(strrchr(path, '.'), suffix);
}

static void check_output(const options *o, const char *path) {
    if (ends_in(path, ".pgm") || ends_in(path, ".tuning") ||
        (strcmp(path, "-") && is_same_file(o->in, path)) || (o->table && is_same_file(o->table, path)))
        fail(path, "looks like an input", "Name another output, ending in .bin or .ppm");
}

static void check(options *o) {
    l3_format *f = &o->format;
    if (!f->width && (f->packing >= L3_CODES8 || o->stride))
        fail(o->in, "is taken to be a PGM, which has no packing or stride", "Give --size WxH");
    if (o->finishing_flag && !o->finish)
        fail(o->finishing_flag, "is for a finished picture", "Give --finish");
    check_output(o, o->out);
    if (o->infrared) check_output(o, o->infrared);
    if (o->infrared && is_same_file(o->out, o->infrared))
        fail(o->infrared, "is named for two outputs", "Give --infrared a file of its own");
    if (ends_in(o->out, ".ppm") && f->samples > L3_UINT16 && f->samples != L3_SRGB8)
        fail(o->out, "can hold only rgb24", "Leave --pixel-format out, or name another output");
    if (o->finish && f->samples == L3_FLOAT32) fail("--finish", "gives no float32", "Ask for uint16");
    if (ends_in(o->out, ".ppm") || (f->samples < 0 && o->finish)) f->samples = L3_SRGB8;
    if (f->samples < 0) f->samples = L3_UINT16;
    if (f->packing < 0)
        f->packing = f->width && o->bits > 16                  ? L3_CODES32
                     : f->width && o->bits > 0 && o->bits <= 8 ? L3_CODES8
                                                               : L3_CODES16;
}

static void parse(options *o, int count, char **words) {
    const char **paths[] = {&o->in, &o->out, &o->table};
    int given = 0;
    o->bits = o->black = o->white = o->format.samples = o->format.packing = o->format.origin_x = -1;
    o->settings.tone_map = o->settings.sharpen = -1, o->settings.denoise = L3_ONE;
    for (int i = 1; i < count; i++) {
        if (!strcmp(words[i], "--help")) usage(0);
        else if (!strcmp(words[i], "--finish")) o->finish = 1;
        else if (!strcmp(words[i], "--temporal")) o->temporal = 1;
        else if (!strcmp(words[i], "--tone-map"))
            o->finishing_flag = words[i],
            o->settings.tone_map = o->settings.tone_map < 0 ? L3_ONE : o->settings.tone_map;
        else if (strncmp(words[i], "--", 2) && given < 3) *paths[given++] = words[i];
        else if (i + 1 == count) usage(2);
        else set_option(o, words[i], words[i + 1]), i++;
    }
    if (given < 2) usage(2);
    check(o);
}
