/* The C client's driver; see README.md. */
#include <cluttercast.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void print_text(const char *key, const char *text) {
    printf("\"%s\": \"", key);
    for (; text && *text; text++) {
        const unsigned char c = (unsigned char)*text;
        printf(c < ' ' || c == '"' || c == '\\' ? "\\u%04x" : "%c", c);
    }
    printf("\", ");
}

static double or_minus_one(double value) { return isnan(value) ? -1 : value; }

static void print_frame(const cluttercast_subscriber *subscriber, const cluttercast_frame *f) {
    printf("{\"further\": [%.17g, %.17g], ", or_minus_one(cluttercast_number(subscriber, "azimuth_deg")),
           or_minus_one(cluttercast_target_number(subscriber, 0, "range_m")));
    print_text("stream", f->stream);
    print_text("dtype", f->dtype == CLUTTERCAST_CF32_LE ? "cf32_le" : "ci16_le");
    printf("\"seq\": %" PRIu64 ", \"first_pulse\": %" PRIu64 ", \"first_cell\": %" PRIu64 ", ", f->seq,
           f->first_pulse, f->first_cell);
    printf("\"pulses\": %zu, \"channels\": %zu, \"cells\": %zu, ", f->pulses, f->channels, f->cells);
    printf("\"scale\": %.17g, \"prf_hz\": %.17g, \"t0_ns\": %" PRId64 ", ", f->scale, f->prf_hz, f->t0_ns);
    printf("\"missed\": %" PRIu64 ", \"restarted\": %d, \"targets\": [", f->missed, f->restarted);
    for (size_t i = 0; i < f->target_count; i++) {
        const cluttercast_target *t = &f->targets[i];
        printf("%s[%" PRId64 ", %" PRId64 ", %" PRId64 ", %" PRId64 ", %.17g, %.17g, %" PRId64 ", %.17g]",
               i ? ", " : "", t->id, t->cell, t->first_pulse, t->pulses, t->doppler_hz, t->scr_db,
               t->swerling, t->power);
    }
    printf("]}\n");
    fflush(stdout);
}

static void save_samples(const cluttercast_frame *frame, FILE *file) {
    const size_t count = 2 * frame->pulses * frame->channels * frame->cells;
    float *iq = (float *)malloc(count * sizeof *iq);
    cluttercast_samples(frame, iq);
    if (fwrite(iq, sizeof *iq, count, file) != count) abort();
    free(iq);
}

int main(int argc, char **argv) {
    if (argc != 7) return 2;
    char error[CLUTTERCAST_ERROR_SIZE];
    const cluttercast_options options = {(size_t)atol(argv[5]), NULL, NULL, NULL, NULL, NULL};
    cluttercast_subscriber *subscriber = cluttercast_open(argv[1], &options, error);
    if (!subscriber) {
        printf("{");
        print_text("error", error);
        printf("\"counts\": null}\n");
        return 0;
    }
    FILE *samples = fopen(argv[2], "wb");
    cluttercast_frame frame;
    cluttercast_result result;
    long hold_after = atol(argv[3]);
    while ((result = cluttercast_next(subscriber, &frame, atoi(argv[6]))) == CLUTTERCAST_FRAME ||
           result == CLUTTERCAST_MALFORMED) {
        if (result == CLUTTERCAST_MALFORMED) continue;
        save_samples(&frame, samples);
        print_frame(subscriber, &frame);
        if (--hold_after == 0) {
            while (access(argv[4], F_OK) != 0) usleep(20000);
        }
    }
    fclose(samples);
    if (!isnan(cluttercast_number(subscriber, "seq"))) abort();
    if (result != CLUTTERCAST_TIMEOUT && cluttercast_next(subscriber, &frame, -1) != result) abort();
    const cluttercast_counts n = cluttercast_get_counts(subscriber);
    printf("{");
    print_text(result == CLUTTERCAST_END ? "end" : "error", cluttercast_reason(subscriber));
    print_text("manifest", cluttercast_manifest(subscriber));
    printf("\"counts\": [%" PRIu64 ", %" PRIu64 ", %" PRIu64 ", %" PRIu64 ", %" PRIu64 "]}\n", n.frames,
           n.missed, n.repeated, n.malformed, n.restarts);
    cluttercast_close(subscriber);
    return 0;
}
