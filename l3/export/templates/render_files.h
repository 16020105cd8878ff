/* The files that render.c reads and writes, and its way to give up. */
#define _CRT_SECURE_NO_WARNINGS /* MSVC would deprecate fopen */
#define _POSIX_C_SOURCE 200809L
#define _FILE_OFFSET_BITS 64
#include <ctype.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "l3.h"

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#elif defined(__unix__) || defined(__APPLE__)
#define HAS_POSIX
#include <sys/stat.h>
#include <unistd.h>
#endif

static void fail(const char *subject, const char *cause, const char *remedy) {
    fprintf(stderr, "Error: %s: %s. %s.\n", subject, cause, remedy);
    exit(2);
}

static void *allocate(const char *path, uint64_t bytes) {
    void *memory = bytes == (size_t)bytes ? malloc((size_t)bytes) : NULL;
    if (!memory) fail(path, "does not fit in memory", "Use a smaller one");
    return memory;
}

/* A file, or for "-" the standard stream. */
static FILE *open_file(const char *path, int writing) {
    FILE *file = strcmp(path, "-") ? fopen(path, writing ? "wb" : "rb") : writing ? stdout : stdin;
    if (!file) fail(path, strerror(errno), writing ? "Choose another output" : "Check the path");
#ifdef _WIN32
    _setmode(_fileno(file), _O_BINARY);
#endif
    return file;
}

/* The whole file, and a zero after it. */
static unsigned char *read_file(const char *path, size_t *size) {
    FILE *file = open_file(path, 0);
    unsigned char *bytes = NULL;
    *size = 0;
    for (size_t room = 1 << 16;; room *= 2) {
        bytes = realloc(bytes, room + 1);
        if (!bytes) fail(path, "does not fit in memory", "Use a smaller one");
        *size += fread(bytes + *size, 1, room - *size, file);
        if (*size < room) break;
    }
    if (ferror(file)) fail(path, strerror(errno), "Check the path");
    fclose(file);
    bytes[*size] = 0;
    return bytes;
}

/* The next number of a PGM header, or 0. */
static int32_t header_number(const unsigned char **at) {
    int32_t number = 0;
    while (isspace(**at) || **at == '#') *at += **at == '#' ? strcspn((const char *)*at, "\r\n") : 1;
    while (isdigit(**at) && number <= L3_MAX_SIDE) number = number * 10 + (*(*at)++ - '0');
    return number <= L3_MAX_SIDE ? number : 0;
}

/* The codes of a binary PGM; its size goes into the format. */
static uint16_t *read_pgm(const char *path, l3_format *format) {
    size_t size;
    unsigned char *file = read_file(path, &size);
    const unsigned char *at = file + 2;
    if (size < 2 || memcmp(file, "P5", 2))
        fail(path, "is not a binary PGM",
             "Save the sensor codes as P5, or give --size for frames without a header");
    format->width = header_number(&at);
    format->height = header_number(&at);
    const int32_t maximum = header_number(&at);
    if (!format->width || !format->height || !maximum || maximum > 65535 || !isspace(*at++))
        fail(path, "has a damaged header", "Save it again");

    const uint64_t count = (uint64_t)format->width * (uint64_t)format->height, depth = maximum > 255 ? 2 : 1;
    const uint64_t stored = size - (size_t)(at - file);
    if (stored == count * depth + 1 && at[-1] == '\r' && at[0] == '\n') at++; /* a Windows line end */
    if (stored < count * depth) fail(path, "is cut short", "Copy it again");
    uint16_t *codes = allocate(path, 2 * count);
    for (size_t i = 0; i < count; i++)
        codes[i] = (uint16_t)(depth == 2 ? at[2 * i] << 8 | at[2 * i + 1] : at[i]);
    free(file);
    return codes;
}

/* Whether there was another frame. */
static int read_frame(FILE *file, const char *path, void *frame, size_t size) {
    const size_t found = fread(frame, 1, size, file);
    if (ferror(file)) fail(path, strerror(errno), "Check the path");
    if (found && found < size)
        fail(path, "is cut short within a frame", "Check --size, --packing and --stride");
    return found > 0;
}

static int exists(const char *path) {
    FILE *file = fopen(path, "rb");
    return file && !fclose(file);
}

static int is_same_file(const char *a, const char *b) {
#ifdef HAS_POSIX
    struct stat first, second;
    if (!(strcmp(a, "-") ? stat(a, &first) : fstat(0, &first)) && !stat(b, &second) && S_ISREG(first.st_mode))
        return first.st_dev == second.st_dev && first.st_ino == second.st_ino;
#endif
    return !strcmp(a, b);
}

/* A path with another ending in place of .bin. */
static char *with_suffix(const char *path, const char *suffix) {
    size_t length = strlen(path);
    if (length >= 4 && !strcmp(path + length - 4, ".bin")) length -= 4;
    char *other = memcpy(allocate(path, length + strlen(suffix) + 1), path, length);
    strcpy(other + length, suffix);
    return other;
}

/* A request to end waits while a frame is written. */
static volatile sig_atomic_t held_signal;
static void (*handlers[2])(int);

static void note_signal(int number) { held_signal = number, signal(number, note_signal); }

static void hold_signals(void) {
    handlers[0] = signal(SIGINT, note_signal), handlers[1] = signal(SIGTERM, note_signal);
#ifdef SIGXFSZ
    signal(SIGXFSZ, SIG_IGN);
#endif
}

static void release_signals(void) {
    signal(SIGINT, handlers[0]), signal(SIGTERM, handlers[1]);
    if (held_signal) raise(held_signal), held_signal = 0;
}

/* An output that is opened for its first frame, and holds only whole ones. */
typedef struct {
    const char *path;
    FILE *file;
    uint64_t partial; /* the bytes written of the frame in hand */
} frame_file;

static void write_bytes(frame_file *out, const char *bytes, size_t size) {
    while (size) {
        errno = 0;
        const size_t written = fwrite(bytes, 1, size, out->file);
        bytes += written, size -= written, out->partial += written;
        if (!size || errno == EINTR) {
            clearerr(out->file);
            continue;
        }
        const char *cause = strerror(errno);
#ifdef HAS_POSIX
        const off_t end = lseek(fileno(out->file), 0, SEEK_CUR);
        if (end > 0 && ftruncate(fileno(out->file), end - (off_t)out->partial)) errno = 0; /* it is no file */
#endif
        fail(out->path, cause, "Choose another output");
    }
}

static void write_frame(frame_file *out, const char *header, l3_output image) {
    if (!out->file) out->file = open_file(out->path, 1), setvbuf(out->file, NULL, _IONBF, 0);
    out->partial = 0;
    write_bytes(out, header, strlen(header)), write_bytes(out, image.data, image.size);
}

static void close_frames(frame_file *out) {
    if (out->file && fclose(out->file)) fail(out->path, strerror(errno), "Choose another output");
}
