/* ZeroMQ. Frames are lent to the caller straight from libzmq's buffers. */
#include <errno.h>
#include <stdlib.h>
#include <zmq.h>

#include "hosts.h"
#include "link.h"

enum { PARTS = 3, FEWEST_QUEUED = 2, MOST_QUEUED = 1 << 16, ASSUMED_FRAME_BYTES = 1 << 20 };

/* libzmq tells of a disconnection just before it hands over the last messages. */
enum { SETTLE_MS = 100 };

static const char MONITOR[] = "inproc://monitor";

typedef struct {
    zmq_msg_t parts[PARTS];
    size_t count; /* Of all parts that came, kept or not. */
} multipart;

typedef struct {
    cc_link link;
    void *context, *main;
    /* A full queue can lose the end of the stream. This socket gets a spare copy, which is used once `main`
     * is drained and `monitor` has shown it disconnected. */
    void *ends, *monitor;
    bool connected, has_spare, had_frame;
    int64_t changed_ms;
    multipart current, spare;
    size_t queue_bytes;
    int queued;
    /* Messages taken from `main`, and how many of them libzmq's own thread has been told of. */
    uint64_t taken, reported;
    /* libzmq tries only one address of a name. Connecting to them all could bring each frame twice. */
    bool named;
    cc_search search;
    char endpoint[CC_ENDPOINT_SIZE];
} zmq_link;

static cc_bytes part(multipart *message, int index) {
    const cc_bytes bytes = {(const char *)zmq_msg_data(&message->parts[index]),
                            zmq_msg_size(&message->parts[index])};
    return bytes;
}

/* Take one whole message if there is one. Parts arrive together, so only the first can be absent. */
static bool take(void *socket, multipart *message) {
    if (zmq_msg_recv(&message->parts[0], socket, ZMQ_DONTWAIT) < 0) return false;
    zmq_msg_t *last = &message->parts[0];
    for (message->count = 1; zmq_msg_more(last); message->count++) {
        last = &message->parts[message->count < PARTS ? message->count : (size_t)PARTS - 1];
        while (zmq_msg_recv(last, socket, 0) < 0) {
            if (errno != EINTR) return false;
        }
    }
    return true;
}

static int frames_within(size_t queue_bytes, size_t frame_bytes) {
    const size_t count = queue_bytes / frame_bytes;
    return count < FEWEST_QUEUED ? (int)FEWEST_QUEUED : count > MOST_QUEUED ? (int)MOST_QUEUED : (int)count;
}

/* libzmq's thread hears what was taken after every half queue, and only then refills a full one. */
static uint64_t next_report(uint64_t taken, int queued) {
    const uint64_t half = (uint64_t)(queued + 1) / 2;
    return taken - taken % half + half;
}

static void count_taken(zmq_link *self) {
    if (next_report(self->taken, self->queued) == self->taken + 1) self->reported = self->taken + 1;
    self->taken++;
}

/* libzmq counts messages, not bytes. The socket would stall for good if the queue were lengthened, or made too
 * short to reach the next report. */
static void fit_queue(zmq_link *self, size_t frame_bytes) {
    int queued = frames_within(self->queue_bytes, frame_bytes ? frame_bytes : 1);
    while (queued < self->queued && next_report(self->taken, queued) > self->reported + (uint64_t)queued) queued++;
    if (queued >= self->queued) return;
    self->queued = queued;
    zmq_setsockopt(self->main, ZMQ_RCVHWM, &queued, sizeof queued);
}

static cc_kind classify(multipart *parts, cc_message *message, char *error) {
    const cc_bytes topic = part(parts, 0);
    const cc_kind kind = cc_equals(topic, "clutter/frame")      ? CC_FRAME
                         : cc_equals(topic, "clutter/end")      ? CC_END
                         : cc_equals(topic, "clutter/manifest") ? CC_MANIFEST
                                                                : CC_OTHER;
    if (parts->count != PARTS) {
        if (kind != CC_FRAME && kind != CC_END) return CC_OTHER;
        cc_fail(error, "the message has %zu parts, not 3", parts->count);
        return CC_MALFORMED;
    }
    message->header = part(parts, 1);
    message->body = part(parts, 2);
    return kind;
}

static void read_side_sockets(zmq_link *self) {
    while (take(self->monitor, &self->current)) {
        uint16_t event;
        memcpy(&event, part(&self->current, 0).data, sizeof event);
        self->connected = event == ZMQ_EVENT_CONNECTED;
        self->changed_ms = cc_now_ms();
    }
    /* Not taken straight into the spare, because a receive that finds nothing empties its target. */
    while (take(self->ends, &self->current)) {
        for (int i = 0; i < PARTS; i++) zmq_msg_move(&self->spare.parts[i], &self->current.parts[i]);
        self->spare.count = self->current.count;
        self->has_spare = true;
        self->changed_ms = cc_now_ms();
    }
}

static bool connect_to(zmq_link *self, const char *endpoint) {
    const int ipv6 = strchr(endpoint, '[') != NULL;
    snprintf(self->endpoint, sizeof self->endpoint, "%s", endpoint);
    self->taken = self->reported = 0;
    zmq_setsockopt(self->main, ZMQ_IPV6, &ipv6, sizeof ipv6);
    zmq_setsockopt(self->ends, ZMQ_IPV6, &ipv6, sizeof ipv6);
    return zmq_connect(self->main, endpoint) == 0 && zmq_connect(self->ends, endpoint) == 0;
}

/* Leaving an endpoint drops what is queued from it, so this is for when all of that has been read. */
static cc_kind follow_name(zmq_link *self, char *error) {
    const char *found = self->named ? cc_search_step(&self->search) : NULL;
    if (!found || strcmp(found, self->endpoint) == 0) return CC_NOTHING;
    zmq_disconnect(self->main, self->endpoint);
    zmq_disconnect(self->ends, self->endpoint);
    if (connect_to(self, found)) return CC_NOTHING;
    cc_fail(error, "cannot connect to %.200s: %s", found, zmq_strerror(errno));
    return CC_BROKEN;
}

static cc_kind receive(cc_link *link, int wait_ms, cc_message *message, char *error) {
    zmq_link *self = (zmq_link *)link;
    if (!take(self->main, &self->current)) {
        if ((self->has_spare || self->named) && !self->connected && wait_ms > SETTLE_MS) wait_ms = SETTLE_MS;
        zmq_pollitem_t items[3] = {{self->main, 0, ZMQ_POLLIN, 0},
                                   {self->ends, 0, ZMQ_POLLIN, 0},
                                   {self->monitor, 0, ZMQ_POLLIN, 0}};
        if (zmq_poll(items, 3, wait_ms) < 0 && errno != EINTR) {
            cc_fail(error, "ZeroMQ failed: %s", zmq_strerror(errno));
            return CC_BROKEN;
        }
        if (items[1].revents || items[2].revents) read_side_sockets(self);
        if (!take(self->main, &self->current)) {
            if (self->connected || cc_now_ms() < self->changed_ms + SETTLE_MS) return CC_NOTHING;
            if (!self->has_spare) return follow_name(self, error);
            self->has_spare = false;
            if (classify(&self->spare, message, error) != CC_END) return CC_OTHER;
            return self->had_frame ? CC_OLD_END : CC_END;
        }
    }
    count_taken(self);
    const cc_kind kind = classify(&self->current, message, error);
    if (kind == CC_FRAME) {
        self->had_frame = true;
        fit_queue(self, message->body.size);
    }
    return kind;
}

static void close_link(cc_link *link) {
    zmq_link *self = (zmq_link *)link;
    for (int i = 0; i < PARTS; i++) {
        zmq_msg_close(&self->current.parts[i]);
        zmq_msg_close(&self->spare.parts[i]);
    }
    cc_search_stop(&self->search);
    /* Left on, the monitor could block libzmq's thread on a reader that has gone. */
    if (self->main) zmq_socket_monitor(self->main, NULL, 0);
    void *const sockets[3] = {self->main, self->ends, self->monitor};
    for (int i = 0; i < 3; i++) {
        if (sockets[i]) zmq_close(sockets[i]);
    }
    while (self->context && zmq_ctx_term(self->context) < 0 && errno == EINTR) continue;
    free(self);
}

static void *make_subscriber(zmq_link *self, const char *topic) {
    /* TCP's keep-alive notices a source whose machine lost power, and lets a paused reader be. */
    const int options[][2] = {{ZMQ_RCVHWM, self->queued},
                              {ZMQ_LINGER, 0},
                              {ZMQ_TCP_KEEPALIVE, 1},
                              {ZMQ_TCP_KEEPALIVE_IDLE, 10},
                              {ZMQ_TCP_KEEPALIVE_INTVL, 5}};
    void *socket = zmq_socket(self->context, ZMQ_SUB);
    if (!socket) return NULL;
    for (size_t i = 0; i < sizeof options / sizeof *options; i++) {
        zmq_setsockopt(socket, options[i][0], &options[i][1], sizeof(int));
    }
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, topic, strlen(topic));
    return socket;
}

/* libzmq takes almost anything, wraps a port above 65535, and then waits in silence. */
static bool is_endpoint(const char *url) {
    if (strncmp(url, "ipc://", 6) == 0) return url[6] != '\0';
    if (strncmp(url, "tcp://", 6) != 0 || strpbrk(url + 6, "@*/ ")) return false;
    const char *colon = strrchr(url, ':');
    if (colon <= url + 6 || colon[1 + strspn(colon + 1, "0123456789")]) return false;
    const long port = strtol(colon + 1, NULL, 10);
    return port > 0 && port < 65536;
}

cc_link *cc_open_zmq(const char *url, const cluttercast_options *options, char *error) {
    if (!is_endpoint(url)) {
        cc_fail(error,
                "the address must be like tcp://127.0.0.1:5555, ipc://PATH or mqtt://HOST:PORT/PREFIX");
        return NULL;
    }
    zmq_link *self = (zmq_link *)calloc(1, sizeof *self);
    if (!self) {
        cc_fail(error, "out of memory");
        return NULL;
    }
    self->link.receive = receive;
    self->link.close = close_link;
    self->named = cc_search_init(&self->search, url);
    self->queue_bytes = options->queue_bytes;
    self->queued = frames_within(options->queue_bytes, ASSUMED_FRAME_BYTES);
    for (int i = 0; i < PARTS; i++) {
        zmq_msg_init(&self->current.parts[i]);
        zmq_msg_init(&self->spare.parts[i]);
    }
    if (!(self->context = zmq_ctx_new()) || !(self->main = make_subscriber(self, "clutter/")) ||
        !(self->ends = make_subscriber(self, "clutter/end")) ||
        !(self->monitor = zmq_socket(self->context, ZMQ_PAIR)) ||
        zmq_socket_monitor(self->main, MONITOR, ZMQ_EVENT_CONNECTED | ZMQ_EVENT_DISCONNECTED) < 0 ||
        zmq_connect(self->monitor, MONITOR) < 0 || !connect_to(self, url)) {
        cc_fail(error, "cannot connect to %s: %s", url, zmq_strerror(errno));
        close_link(&self->link);
        return NULL;
    }
    return &self->link;
}
