/* The sequence rules, over either link. */
#include <stdlib.h>
#include <strings.h>

#include "decode.h"
#include "link.h"

enum {
    DEFAULT_QUEUE_BYTES = 64 << 20,
    WAITING_EVERY_MS = 1000,
    /* How long past its time-out a call goes on through queued messages that are not for the caller. */
    GRACE_MS = 100,
};

struct cluttercast_subscriber {
    cc_link *link; /* NULL once the stream is over. */
    cluttercast_result last;
    cc_decoder decoder;
    cc_place place;
    cc_position position;
    cluttercast_counts counts;
    bool idle; /* The caller has asked for a frame since `idle_since_ms`, and has had none. */
    int64_t idle_since_ms;
    char *manifest;
    size_t manifest_room;
    char reason[CLUTTERCAST_ERROR_SIZE];
};

cluttercast_subscriber *cluttercast_open(const char *url, const cluttercast_options *options,
                                         char error[CLUTTERCAST_ERROR_SIZE]) {
    char unread[CLUTTERCAST_ERROR_SIZE];
    cluttercast_options chosen = {0, NULL, NULL, NULL, NULL, NULL};
    if (!error) error = unread;
    if (!url) url = "";
    if (options) chosen = *options;
    if (!chosen.queue_bytes) chosen.queue_bytes = DEFAULT_QUEUE_BYTES;
    cluttercast_subscriber *self = (cluttercast_subscriber *)calloc(1, sizeof *self);
    if (!self) {
        cc_fail(error, "out of memory");
        return NULL;
    }
    self->link = (strncasecmp(url, "mqtt", 4) == 0 ? cc_open_mqtt : cc_open_zmq)(url, &chosen, error);
    if (!self->link) {
        free(self);
        return NULL;
    }
    return self;
}

static cluttercast_result finish(cluttercast_subscriber *self, cluttercast_result result) {
    if (self->link) self->link->close(self->link);
    self->link = NULL;
    return self->last = result;
}

static cluttercast_result refuse(cluttercast_subscriber *self) {
    self->counts.malformed++;
    return CLUTTERCAST_MALFORMED;
}

static void acknowledge(cluttercast_subscriber *self, const char *state) {
    if (self->link->acknowledge) self->link->acknowledge(self->link, state, &self->position);
}

/* Whether the frame just decoded goes to the caller. */
static bool admit(cluttercast_subscriber *self, cluttercast_frame *frame) {
    const cc_place *place = &self->place;
    const bool joined = self->position.stream.size > 0;
    const bool known = cc_same_stream(&place->stream, &self->position.stream);
    const uint64_t want = known ? self->position.next : 0;
    if (place->seq < want) {
        self->counts.repeated++;
        return false;
    }
    if (place->seq > want && place->seq > place->oldest) return false; /* Early; it will come again. */
    frame->restarted = joined && !known;
    frame->missed = joined ? place->seq - want : 0;
    self->position.stream = place->stream;
    self->position.next = place->seq + 1;
    self->counts.frames++;
    self->counts.missed += frame->missed;
    self->counts.restarts += frame->restarted;
    return true;
}

/* Whether this end is the end of the caller's stream. */
static bool admit_end(cluttercast_subscriber *self, const cc_end *end, bool maybe_old) {
    if (cc_same_stream(&end->stream, &self->position.stream)) {
        if (end->frames > self->position.next) self->counts.missed += end->frames - self->position.next;
    } else if (maybe_old) {
        return false;
    } else if (self->position.stream.size) {
        self->counts.restarts++;
        self->counts.missed += end->frames;
    }
    snprintf(self->reason, sizeof self->reason, "%s", end->reason);
    return true;
}

static void keep_manifest(cluttercast_subscriber *self, cc_bytes text) {
    if (text.size == 0 || text.size > CC_MAX_MANIFEST_BYTES) return;
    if (text.size >= self->manifest_room) {
        char *grown = (char *)realloc(self->manifest, 2 * text.size);
        if (!grown) return;
        self->manifest = grown;
        self->manifest_room = 2 * text.size;
    }
    memcpy(self->manifest, text.data, text.size);
    self->manifest[text.size] = '\0';
}

/* Act on one message. TIMEOUT stands for "nothing for the caller". */
static cluttercast_result handle(cluttercast_subscriber *self, cc_kind kind, const cc_message *message,
                                 cluttercast_frame *frame) {
    cc_end end;
    switch (kind) {
    case CC_FRAME:
        if (!cc_decode_frame(&self->decoder, message->header, message->body, frame, &self->place,
                             self->reason)) {
            return refuse(self);
        }
        return admit(self, frame) ? CLUTTERCAST_FRAME : CLUTTERCAST_TIMEOUT;
    case CC_END:
    case CC_OLD_END:
        if (!cc_decode_end(&self->decoder, message->header, &end, self->reason)) return refuse(self);
        return admit_end(self, &end, kind == CC_OLD_END) ? finish(self, CLUTTERCAST_END)
                                                         : CLUTTERCAST_TIMEOUT;
    case CC_MANIFEST:
        keep_manifest(self, message->body);
        break;
    case CC_MALFORMED:
        return refuse(self);
    case CC_BROKEN:
        return finish(self, CLUTTERCAST_ERROR);
    case CC_NOTHING:
    case CC_OTHER:
        break;
    }
    return CLUTTERCAST_TIMEOUT;
}

static cluttercast_result await_frame(cluttercast_subscriber *self, cluttercast_frame *frame, int timeout_ms) {
    if (!self->link) return self->last;
    int64_t now = cc_now_ms();
    const int64_t deadline = timeout_ms < 0 ? INT64_MAX - GRACE_MS : now + timeout_ms;
    if (!self->idle) self->idle_since_ms = now;
    self->idle = true;
    for (;;) {
        const int64_t reminder = self->idle_since_ms + WAITING_EVERY_MS;
        const int64_t wait = (deadline < reminder ? deadline : reminder) - now;
        cc_message message;
        strcpy(self->reason, "no frame came in time");
        const cc_kind kind =
            self->link->receive(self->link, wait > 0 ? (int)wait : 0, &message, self->reason);
        const cluttercast_result result = handle(self, kind, &message, frame);
        if (result == CLUTTERCAST_FRAME) {
            self->idle = false;
            acknowledge(self, "reading");
        }
        if (result != CLUTTERCAST_TIMEOUT) return result;
        now = cc_now_ms();
        if (now >= reminder) {
            self->idle_since_ms = now;
            acknowledge(self, "waiting");
        }
        if (now >= deadline + (kind == CC_NOTHING ? 0 : GRACE_MS)) return CLUTTERCAST_TIMEOUT;
    }
}

cluttercast_result cluttercast_next(cluttercast_subscriber *self, cluttercast_frame *frame, int timeout_ms) {
    const cluttercast_result result = await_frame(self, frame, timeout_ms);
    if (result != CLUTTERCAST_FRAME) self->decoder.header.size = 0; /* Its message is gone. */
    return result;
}

double cluttercast_number(const cluttercast_subscriber *self, const char *key) {
    return cc_header_number(&self->decoder, key);
}

double cluttercast_target_number(const cluttercast_subscriber *self, size_t target, const char *key) {
    return cc_target_number(&self->decoder, target, key);
}

const char *cluttercast_reason(const cluttercast_subscriber *self) { return self->reason; }

cluttercast_counts cluttercast_get_counts(const cluttercast_subscriber *self) { return self->counts; }

const char *cluttercast_manifest(const cluttercast_subscriber *self) { return self->manifest; }

void cluttercast_close(cluttercast_subscriber *self) {
    if (!self) return;
    finish(self, CLUTTERCAST_END);
    cc_decoder_free(&self->decoder);
    free(self->manifest);
    free(self);
}
