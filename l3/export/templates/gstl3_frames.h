/* What the element does with a frame, apart from GStreamer: white balance, exposure and threads. */
#include <glib.h>
#include <math.h>
#include <string.h>

#include "l3_camera.h"

#define MAX_THREADS 64
#define MAX_GAIN 16.0
#define LEAST_BAND_ROWS 64 /* a band reads its neighbours' rows again */
#define ADAPTATION 0.25    /* the part of the way to a frame's own grey-world gains that the next one goes */

/* A frame, or a band of it. With a camera it is finished. */
typedef struct {
    const l3_table *table;
    l3_camera *camera;
    l3_format format;
    l3_input codes;
    l3_output image;
    guint threads;
} Job;

typedef struct {
    Job job;
    int top, rows;
    l3_statistics statistics;
    void *scratch;
    size_t scratch_bytes;
    l3_status status;
} Band;

/* Threads that outlast a frame, a band for each, and what a temporal filter remembers. */
typedef struct {
    GThreadPool *pool;
    GAsyncQueue *finished;
    Band *bands[MAX_THREADS];
    l3_history history;
    l3_output search_scratch;
} Workers;

typedef struct {
    l3_job *job;
    const void *work;
    int32_t number;
} Task;

static void run_task(gpointer data, gpointer finished) {
    const Task *task = data;
    task->job(task->work, task->number);
    g_async_queue_push(finished, data);
}

/* As l3_threads asks. The last job runs on this thread. */
static void run_jobs(void *workers, l3_job *job, const void *work, int32_t jobs) {
    const Workers *w = workers;
    Task tasks[MAX_THREADS];
    for (int32_t i = 0; i + 1 < jobs; i++)
        tasks[i] = (Task){job, work, i}, g_thread_pool_push(w->pool, tasks + i, NULL);
    job(work, jobs - 1);
    for (int32_t i = 0; i + 1 < jobs; i++) g_async_queue_pop(w->finished);
}

static void render_band(const void *workers, int32_t number) {
    Band *b = ((const Workers *)workers)->bands[number];
    const Job *j = &b->job;
    const l3_region region = {0, b->top, j->format.width, b->rows};
    const l3_part part = {.to = L3_AT_PICTURE, .top = b->top, .rows = b->rows, .chroma = j->format.chroma};
    b->status =
        j->camera
            ? l3_camera_render(j->camera, &part, j->codes, j->image, b->scratch, b->scratch_bytes)
            : l3_render(j->table, &j->format, &region, j->codes, j->image, b->scratch, b->scratch_bytes);
}

static void workers_start(Workers *w) {
    w->finished = g_async_queue_new();
    w->pool = g_thread_pool_new(run_task, w->finished, -1, FALSE, NULL);
}

static void workers_stop(Workers *w) {
    if (w->pool) g_thread_pool_free(w->pool, FALSE, TRUE), g_async_queue_unref(w->finished);
    for (int i = 0; i < MAX_THREADS && w->bands[i]; i++) g_free(w->bands[i]->scratch), g_free(w->bands[i]);
    g_free(w->history.memory), g_free(w->search_scratch.data);
    memset(w, 0, sizeof *w);
}

static l3_output from_row(l3_output rows, int row) {
    const size_t skipped = MIN((size_t)row * rows.stride, rows.size);
    return rows.data ? (l3_output){(guint8 *)rows.data + skipped, rows.size - skipped, rows.stride} : rows;
}

static size_t scratch_for(const Job *job) {
    return job->camera ? l3_camera_scratch_bytes(job->camera)
                       : l3_fast_scratch_bytes(job->table, &job->format);
}

/* A band with the scratch for a job. */
static Band *band_for(Workers *w, int number, const Job *job) {
    Band *b = w->bands[number] ? w->bands[number] : (w->bands[number] = g_new0(Band, 1));
    const size_t bytes = scratch_for(job);
    if (!b->scratch || b->scratch_bytes != bytes) g_free(b->scratch), b->scratch = g_try_malloc(bytes);
    *b = (Band){.job = *job, .scratch = b->scratch, .scratch_bytes = bytes};
    return b;
}

/* Gives a job the history, moved onto its frame. */
static l3_status follow(Workers *w, Job *job) {
    const size_t bytes = l3_history_bytes(job->table, &job->format);
    if (!bytes) return L3_OK;
    if (bytes != w->history.bytes || !w->history.memory)
        g_free(w->history.memory), w->history = (l3_history){.memory = g_try_malloc(bytes), .bytes = bytes};
    job->format.history = &w->history;
    if (job->camera) job->camera->format.history = &w->history;
    w->history.threads = (l3_threads){(int32_t)job->threads, run_jobs, w};
    l3_output *room = &w->search_scratch;
    const size_t wanted = job->threads * scratch_for(job);
    if (wanted != room->size || !room->data)
        g_free(room->data), *room = (l3_output){g_try_malloc(wanted), wanted, 0};
    return job->camera ? l3_camera_follow(job->camera, job->codes, room->data, room->size)
                       : l3_follow(job->table, &job->format, job->codes, room->data, room->size);
}

/* Renders a frame in bands of an even number of rows, and adds up their statistics if the format asks. */
static l3_status workers_render(Workers *w, Job *job) {
    const l3_format *format = &job->format;
    const int rows = MAX(LEAST_BAND_ROWS, ((format->height - 1) / (int)job->threads + 2) / 2 * 2);
    const int count = (format->height + rows - 1) / rows;
    l3_status status = follow(w, job);
    if (status != L3_OK) return status;
    for (int i = 0; i < count; i++) {
        Band *b = band_for(w, i, job);
        b->top = i * rows, b->rows = MIN(rows, format->height - b->top);
        b->job.image = from_row(job->image, b->top),
        b->job.format.chroma = from_row(format->chroma, b->top / 2);
        b->job.format.statistics = format->statistics ? &b->statistics : NULL;
    }
    run_jobs(w, render_band, w, count);
    for (int i = 0; i < count; i++) {
        const Band *b = w->bands[i];
        status = status == L3_OK ? b->status : status;
        for (int site = 0; format->statistics && site < L3_MAX_SITES; site++) {
            format->statistics->sums[site] += b->statistics.sums[site];
            format->statistics->counts[site] += b->statistics.counts[site];
        }
    }
    return status;
}

/* Whether the middle row needs more bits than the white level has, in more than a few hot pixels. */
static gboolean exceeds_depth(const l3_format *format, l3_input codes, int white) {
    const void *row = (const guint8 *)codes.data + (size_t)(format->height / 2) * codes.stride;
    int beyond = 0;
    for (int x = 0; x < format->width && !format->packing; x++)
        beyond += ((const guint16 *)row)[x] >> g_bit_storage((gulong)white) > 0;
    return beyond > 1 + format->width / 100;
}

static int site_count(const l3_table *table) { return table->info.tile_height * table->info.tile_width; }

/* The gains of red, green and blue that bring a frame's mean to the table's white, with the least at 1.
 * A table clips each channel at its response to white. A frame without light leaves the gains as they are. */
static void grey_world(const l3_table *table, const l3_statistics *statistics, int black, double gains[4]) {
    double light[4] = {0}, white[4] = {0}, least = INFINITY;
    for (int site = 0; site < site_count(table); site++) {
        const int colour = l3_colour_at(table, site);
        const double count = (double)statistics->counts[site];
        light[colour] += (double)statistics->sums[site] - count * black;
        white[colour] += count * (table->ceilings[site] - table->info.margin - table->info.black_level);
    }
    for (int colour = L3_RED; colour <= L3_BLUE; colour++) {
        if (light[colour] <= 0 || white[colour] <= 0) return;
        least = MIN(least, white[colour] / light[colour]);
    }
    for (int colour = L3_RED; colour <= L3_BLUE; colour++)
        gains[colour] = MIN(white[colour] / light[colour] / least, MAX_GAIN);
}

/* Returns whether any gain is not 1. */
static gboolean spread_gains(const l3_table *table, const double by_colour[4], int32_t *by_site) {
    gboolean differs = FALSE;
    for (int site = 0; site < site_count(table); site++) {
        by_site[site] = (int32_t)lround(65536 * MIN(by_colour[l3_colour_at(table, site)], 256));
        differs |= by_site[site] != 65536;
    }
    return differs;
}

/* The table's matrix, made brighter. With a straight curve, the results are gamma-encoded. */
static void expose(const l3_table *table, double stops, int32_t *matrix) {
    const double gain = exp2(table->has_straight_curve ? stops / 2.2 : stops);
    for (int i = 0; i < 3 * (table->info.outputs + 1); i++)
        matrix[i] = (int32_t)lround(CLAMP(table->srgb_matrix[i] * gain, -G_MAXINT32, G_MAXINT32));
}
