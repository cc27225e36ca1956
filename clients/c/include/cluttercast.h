/* Subscribes to a Cluttercast stream over ZeroMQ or MQTT. For C11 and C++11, on Linux.
 *
 * A subscriber belongs to one thread at a time. Its buffers grow to the largest frame and the deepest
 * backlog, and are then reused: it allocates nothing per frame.
 */
#ifndef CLUTTERCAST_H
#define CLUTTERCAST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#if defined(__GNUC__)
#define CLUTTERCAST_API __attribute__((visibility("default")))
#else
#define CLUTTERCAST_API
#endif

/* Room for any message of this library, with its final zero. */
#define CLUTTERCAST_ERROR_SIZE 256

typedef struct cluttercast_subscriber cluttercast_subscriber;

/* Zero or NULL gives a field its default. The MQTT fields default to the environment variables
 * CLUTTERCAST_MQTT_USERNAME, _PASSWORD or _PASSWORD_FILE, _CA_FILE, _CERT_FILE and _KEY_FILE. */
typedef struct cluttercast_options {
    size_t queue_bytes; /* Bound on frames that wait to be read; 64 MiB. Two always fit. */
    const char *username, *password;
    const char *ca_file, *cert_file, *key_file;
} cluttercast_options;

typedef enum cluttercast_dtype { CLUTTERCAST_CF32_LE, CLUTTERCAST_CI16_LE } cluttercast_dtype;

/* One target's stay in one cell. What the source left out is -1 or NaN. */
typedef struct cluttercast_target {
    int64_t id, cell, first_pulse, pulses, swerling;
    double doppler_hz, scr_db, power;
} cluttercast_target;

/* Its pointers hold until the next cluttercast_next or cluttercast_close. */
typedef struct cluttercast_frame {
    const char *stream; /* Names the run; UTF-8, with a final zero. */
    uint64_t seq, first_pulse, first_cell;
    size_t pulses, channels, cells;
    cluttercast_dtype dtype;
    double scale, prf_hz;
    int64_t t0_ns;
    const cluttercast_target *targets;
    size_t target_count;
    const void *payload; /* The samples as sent: unscaled, and perhaps unaligned. */
    size_t payload_bytes;
    uint64_t missed; /* Frames lost just before this one. */
    bool restarted;  /* This is the first frame of another run. */
} cluttercast_frame;

typedef struct cluttercast_counts {
    uint64_t frames;    /* Delivered. */
    uint64_t missed;    /* Lost, the stream's tail included. */
    uint64_t repeated;  /* Came again, and were dropped. */
    uint64_t malformed; /* Refused. */
    uint64_t restarts;
} cluttercast_counts;

typedef enum cluttercast_result {
    CLUTTERCAST_FRAME,     /* The frame is filled in. */
    CLUTTERCAST_TIMEOUT,   /* Nothing came in time. Read on. */
    CLUTTERCAST_MALFORMED, /* A message was refused. Read on. */
    CLUTTERCAST_END,       /* The stream is over, and the connection closed. */
    CLUTTERCAST_ERROR      /* The subscriber cannot go on; for example, the broker refused it. */
} cluttercast_result;

/* Start to connect to tcp://HOST:PORT, ipc://PATH or mqtt[s]://HOST[:PORT][/PREFIX]. The other side need
 * not be up yet. On failure, return NULL and put the cause in `error`. `options` and `error` may be NULL. */
CLUTTERCAST_API cluttercast_subscriber *cluttercast_open(const char *url, const cluttercast_options *options,
                                                         char error[CLUTTERCAST_ERROR_SIZE]);

/* Wait for the next frame; for ever if `timeout_ms` is negative. END and ERROR are final. */
CLUTTERCAST_API cluttercast_result cluttercast_next(cluttercast_subscriber *subscriber,
                                                    cluttercast_frame *frame, int timeout_ms);

/* The cause of the last result that was not a frame. After END: "complete", "stopped" or "failed". */
CLUTTERCAST_API const char *cluttercast_reason(const cluttercast_subscriber *subscriber);

/* Write 2 * pulses * channels * cells floats in physical units, I then Q, ordered pulse, channel, cell.
 * An array of `float complex` or std::complex<float> has this layout. */
CLUTTERCAST_API void cluttercast_samples(const cluttercast_frame *frame, float *iq);

/* Any number in the header of the frame that cluttercast_next has just given, such as "azimuth_deg" or
 * "sample_rate_hz", or in an entry of its truth, such as "range_m". NaN if there is none. */
CLUTTERCAST_API double cluttercast_number(const cluttercast_subscriber *subscriber, const char *key);
CLUTTERCAST_API double cluttercast_target_number(const cluttercast_subscriber *subscriber, size_t target,
                                                 const char *key);

CLUTTERCAST_API cluttercast_counts cluttercast_get_counts(const cluttercast_subscriber *subscriber);

/* The latest manifest as JSON, or NULL. It holds until the next cluttercast_next or cluttercast_close. */
CLUTTERCAST_API const char *cluttercast_manifest(const cluttercast_subscriber *subscriber);

/* Leave the stream and free everything. NULL is allowed. */
CLUTTERCAST_API void cluttercast_close(cluttercast_subscriber *subscriber);

#ifdef __cplusplus
}
#endif

#endif
