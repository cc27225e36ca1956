/* MQTT. A thread keeps the connection, so the caller may pause for longer than the keep-alive. */
#include <errno.h>
#include <mosquitto.h>
#include <mqtt_protocol.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/random.h>
#include <unistd.h>

#include "ack.h"
#include "broker.h"
#include "hosts.h"
#include "inbox.h"
#include "unpack.h"

enum {
    KEEP_ALIVE_S = 60,
    LOOP_MS = 100,
    RETRY_MS = 250,
    HANDSHAKE_MS = 5000, /* A broker may accept and never answer. */
    FAREWELL_MS = 1000,
    TOPIC_SIZE = CC_MAX_PREFIX_BYTES + 64,
};

enum { FRAME_TOPIC, END_TOPIC, MANIFEST_TOPIC, ACK_TOPIC, TOPICS };

typedef struct {
    cc_link link;
    cc_broker broker;
    char topics[TOPICS][TOPIC_SIZE];
    pthread_t thread;
    int wake;             /* An eventfd that tells the thread of something to send. */
    int address;          /* The thread's: which of the host's addresses to try. */
    bool speaks_5;        /* The thread's; see on_connect. */
    cc_letter *lent;      /* The caller's. */
    pthread_mutex_t lock; /* Guards all that follows. */
    pthread_cond_t changed;
    struct mosquitto *ready; /* The client, while it is connected and subscribed. */
    cc_inbox inbox;
    cc_position position;
    bool closing, refused;
    char trouble[CLUTTERCAST_ERROR_SIZE]; /* Why there is no connection; the first cause of each attempt. */
    bool explained;
} mqtt_link;

/* With the lock held. Returns false once `deadline_ms` has passed. */
static bool wait_for_change(mqtt_link *self, int64_t deadline_ms) {
    const struct timespec until = {(time_t)(deadline_ms / 1000), (long)(deadline_ms % 1000) * 1000000};
    return pthread_cond_timedwait(&self->changed, &self->lock, &until) == 0;
}

/* With the lock held. A lost acknowledgement is made good by the next one. */
static void publish(mqtt_link *self, const char *state) {
    if (!self->ready) return;
    const cc_ack ack = cc_pack_ack(state, &self->position);
    mosquitto_publish(self->ready, NULL, self->topics[ACK_TOPIC], ack.size, ack.data, 0, false);
    eventfd_write(self->wake, 1);
}

static void complain(mqtt_link *self, bool for_good, const char *cause) {
    pthread_mutex_lock(&self->lock);
    if (!self->explained || (for_good && !self->refused)) {
        cc_fail(self->trouble, "%s the broker at %.80s:%d: %s", for_good ? "cannot use" : "no connection to",
                self->broker.host, self->broker.port, cause);
    }
    self->explained = true;
    self->refused |= for_good;
    pthread_cond_broadcast(&self->changed);
    pthread_mutex_unlock(&self->lock);
}

static bool may_pass(int refusal) {
    return refusal == CONNACK_REFUSED_SERVER_UNAVAILABLE || refusal == MQTT_RC_UNSPECIFIED ||
           refusal == MQTT_RC_SERVER_UNAVAILABLE || refusal == MQTT_RC_SERVER_BUSY ||
           refusal == MQTT_RC_QUOTA_EXCEEDED || refusal == MQTT_RC_CONNECTION_RATE_EXCEEDED;
}

/* Every broker speaks MQTT 3.1.1, but in it Mosquitto can refuse too long a keep-alive only as a rejected
 * identifier. In MQTT 5 it names its limit, and libmosquitto keeps to that. */
static void on_connect(struct mosquitto *client, void *link, int code) {
    mqtt_link *self = (mqtt_link *)link;
    char *const topics[] = {self->topics[FRAME_TOPIC], self->topics[END_TOPIC], self->topics[MANIFEST_TOPIC]};
    if (code == CONNACK_REFUSED_IDENTIFIER_REJECTED && !self->speaks_5) {
        self->speaks_5 = true;
    } else if (code == MQTT_RC_UNSUPPORTED_PROTOCOL_VERSION) {
        complain(self, true, "it refused the identifier or a keep-alive of 60 s, and lacks MQTT 5");
    } else if (code >= MQTT_RC_UNSPECIFIED) {
        char cause[CLUTTERCAST_ERROR_SIZE];
        cc_fail(cause, "Connection refused: %s", mosquitto_reason_string(code));
        complain(self, !may_pass(code), cause);
    } else if (code) {
        complain(self, !may_pass(code), mosquitto_connack_string(code));
    } else {
        mosquitto_subscribe_multiple(client, NULL, 3, topics, 0, 0, NULL);
    }
}

static void on_subscribe(struct mosquitto *client, void *link, int id, int count, const int *granted) {
    mqtt_link *self = (mqtt_link *)link;
    (void)id;
    if (count < 1 || granted[FRAME_TOPIC] > 2) {
        complain(self, true, "the subscription was refused");
        return;
    }
    pthread_mutex_lock(&self->lock);
    self->ready = client;
    self->explained = false;
    self->trouble[0] = '\0';
    publish(self, "waiting");
    pthread_mutex_unlock(&self->lock);
}

static void on_message(struct mosquitto *client, void *link, const struct mosquitto_message *message) {
    mqtt_link *self = (mqtt_link *)link;
    cc_kind kind = CC_FRAME;
    (void)client;
    if (strcmp(message->topic, self->topics[FRAME_TOPIC]) != 0) {
        if (message->payloadlen == 0 || message->payloadlen > CC_MAX_MANIFEST_BYTES) return;
        const bool end = strcmp(message->topic, self->topics[END_TOPIC]) == 0;
        kind = !end ? CC_MANIFEST : message->retain ? CC_OLD_END : CC_END;
    }
    pthread_mutex_lock(&self->lock);
    if (kind == CC_MANIFEST) publish(self, "waiting");
    cc_letter *letter = cc_inbox_reserve(&self->inbox, kind, (size_t)message->payloadlen);
    pthread_mutex_unlock(&self->lock);
    if (!letter) return; /* The frame comes again, or shows as a gap. */
    cc_letter_fill(letter, message->payload);
    pthread_mutex_lock(&self->lock);
    cc_inbox_post(&self->inbox, letter);
    pthread_cond_broadcast(&self->changed);
    pthread_mutex_unlock(&self->lock);
}

/* libmosquitto gives the reason for a TLS failure only to its log. */
static void on_log(struct mosquitto *client, void *link, int level, const char *text) {
    (void)client;
    if (level != MOSQ_LOG_ERR) return;
    if (strstr(text, "certificate required") || strstr(text, "alert unknown ca")) {
        complain((mqtt_link *)link, true,
                 "it wants a client certificate that it trusts; set CLUTTERCAST_MQTT_CERT_FILE");
    } else {
        complain((mqtt_link *)link, strstr(text, "verif") || strstr(text, "Unable to load"), text);
    }
}

static int no_passphrase(char *buffer, int size, int writing, void *client) {
    (void)buffer, (void)size, (void)writing, (void)client;
    return 0;
}

/* libmosquitto would only ever try a name's first address. TLS has to be given the name, to check it; there,
 * binding to any address of one family makes the library pass over the other family. */
static int connect_to_address(mqtt_link *self, struct mosquitto *client) {
    const cc_broker *broker = &self->broker;
    cc_address addresses[CC_MAX_ADDRESSES];
    const int count = cc_resolve(broker->host, addresses);
    if (count == 0) return MOSQ_ERR_EAI;
    const cc_address *address = &addresses[self->address %= count];
    if (!broker->tls) return mosquitto_connect_async(client, address->text, broker->port, KEEP_ALIVE_S);
    return mosquitto_connect_bind_async(client, broker->host, broker->port, KEEP_ALIVE_S,
                                        address->ipv6 ? "::" : "0.0.0.0");
}

static int start(mqtt_link *self, struct mosquitto *client) {
    const cc_broker *broker = &self->broker;
    const cc_ack will = cc_pack_ack("lost", NULL);
    mosquitto_threaded_set(client, true);
    mosquitto_int_option(client, MOSQ_OPT_TCP_NODELAY, 1);
    if (self->speaks_5) mosquitto_int_option(client, MOSQ_OPT_PROTOCOL_VERSION, MQTT_PROTOCOL_V5);
    mosquitto_connect_callback_set(client, on_connect);
    mosquitto_subscribe_callback_set(client, on_subscribe);
    mosquitto_message_callback_set(client, on_message);
    int code = mosquitto_will_set(client, self->topics[ACK_TOPIC], will.size, will.data, 0, false);
    if (!code) code = mosquitto_username_pw_set(client, broker->username, broker->password);
    if (!code && broker->tls) {
        mosquitto_log_callback_set(client, on_log);
        const char *key = broker->key_file ? broker->key_file : broker->cert_file;
        /* Without an authority of the user's, trust the system's. The library insists on a file or folder. */
        if (!broker->ca_file) mosquitto_int_option(client, MOSQ_OPT_TLS_USE_OS_CERTS, 1);
        code = mosquitto_tls_set(client, broker->ca_file, broker->ca_file ? NULL : "/etc/ssl/certs",
                                 broker->cert_file, key, no_passphrase);
    }
    if (code) complain(self, true, mosquitto_strerror(code));
    return code ? code : connect_to_address(self, client);
}

/* In place of mosquitto_loop, whose select() cannot take a descriptor above 1,023. */
static int take_turn(mqtt_link *self, struct mosquitto *client) {
    const short wanted = (short)(mosquitto_want_write(client) ? POLLIN | POLLOUT : POLLIN);
    struct pollfd watched[2] = {{mosquitto_socket(client), wanted, 0}, {self->wake, POLLIN, 0}};
    if (watched[0].fd < 0) return MOSQ_ERR_NO_CONN;
    if (poll(watched, 2, LOOP_MS) < 0) return errno == EINTR ? MOSQ_ERR_SUCCESS : MOSQ_ERR_ERRNO;
    eventfd_t count;
    if (watched[1].revents) eventfd_read(self->wake, &count);
    /* During a TLS handshake, libmosquitto takes a refused connection for one that is slow. */
    int unread = 0;
    const bool dead = watched[0].revents & POLLHUP && ioctl(watched[0].fd, FIONREAD, &unread) == 0 && !unread;
    int code = watched[0].revents & ~POLLOUT ? mosquitto_loop_read(client, 1) : (int)MOSQ_ERR_SUCCESS;
    if (!code && dead) code = MOSQ_ERR_CONN_LOST;
    if (!code && (watched[0].revents & POLLOUT || watched[1].revents)) code = mosquitto_loop_write(client, 1);
    return code ? code : mosquitto_loop_misc(client);
}

/* One connection, from start to end. Each has a fresh client, so nothing stale is sent on the next. */
static void converse(mqtt_link *self) {
    struct mosquitto *client = mosquitto_new(NULL, true, self);
    int code = client ? start(self, client) : (int)MOSQ_ERR_NOMEM;
    int64_t deadline = cc_now_ms() + HANDSHAKE_MS;
    bool subscribed = false, done = false;
    while (!code && !done && (subscribed || cc_now_ms() < deadline)) {
        code = take_turn(self, client);
        pthread_mutex_lock(&self->lock);
        subscribed = self->ready != NULL;
        done = self->closing || self->refused;
        pthread_mutex_unlock(&self->lock);
    }
    if (!done) complain(self, false, code ? mosquitto_strerror(code) : "it does not answer");
    pthread_mutex_lock(&self->lock);
    if (!code) publish(self, "left");
    self->ready = NULL;
    self->explained = false;
    pthread_mutex_unlock(&self->lock);
    if (!code && subscribed) {
        code = mosquitto_disconnect(client);
        deadline = cc_now_ms() + FAREWELL_MS;
        while (!code && mosquitto_want_write(client) && cc_now_ms() < deadline) {
            code = take_turn(self, client);
        }
    }
    mosquitto_destroy(client);
    if (!subscribed) self->address++;
}

static void *keep_connected(void *link) {
    mqtt_link *self = (mqtt_link *)link;
    for (bool done = false; !done;) {
        converse(self);
        const int64_t retry = cc_now_ms() + RETRY_MS;
        pthread_mutex_lock(&self->lock);
        while (!(done = self->closing || self->refused) && wait_for_change(self, retry)) continue;
        pthread_mutex_unlock(&self->lock);
    }
    return NULL;
}

static cc_kind receive(cc_link *link, int wait_ms, cc_message *message, char *error) {
    mqtt_link *self = (mqtt_link *)link;
    const int64_t deadline = cc_now_ms() + wait_ms;
    pthread_mutex_lock(&self->lock);
    cc_inbox_give_back(&self->inbox, self->lent);
    while (!self->inbox.first && !self->refused && wait_for_change(self, deadline)) continue;
    const cc_letter *letter = self->lent = cc_inbox_take(&self->inbox);
    const bool refused = self->refused;
    if (!letter && self->trouble[0]) strcpy(error, self->trouble);
    pthread_mutex_unlock(&self->lock);
    if (!letter) return refused ? CC_BROKEN : CC_NOTHING;
    message->header = message->body = letter->payload;
    if (letter->kind != CC_FRAME) return letter->kind;
    return cc_split_envelope(letter->payload, &message->header, &message->body, error) ? CC_FRAME
                                                                                       : CC_MALFORMED;
}

static void acknowledge(cc_link *link, const char *state, const cc_position *position) {
    mqtt_link *self = (mqtt_link *)link;
    pthread_mutex_lock(&self->lock);
    self->position = *position;
    publish(self, state);
    pthread_mutex_unlock(&self->lock);
}

static void destroy(mqtt_link *self) {
    cc_inbox_give_back(&self->inbox, self->lent);
    cc_inbox_free(&self->inbox);
    cc_broker_free(&self->broker);
    if (self->wake >= 0) close(self->wake);
    pthread_cond_destroy(&self->changed);
    pthread_mutex_destroy(&self->lock);
    free(self);
}

static void close_link(cc_link *link) {
    mqtt_link *self = (mqtt_link *)link;
    pthread_mutex_lock(&self->lock);
    self->closing = true;
    pthread_cond_broadcast(&self->changed);
    pthread_mutex_unlock(&self->lock);
    pthread_join(self->thread, NULL);
    destroy(self);
}

static bool name_topics(mqtt_link *self, char *error) {
    const char *prefix = self->broker.prefix;
    unsigned long long id;
    if (getentropy(&id, sizeof id) != 0) return cc_fail(error, "cannot draw an ID: %s", strerror(errno));
    snprintf(self->topics[FRAME_TOPIC], TOPIC_SIZE, "%s/frame", prefix);
    snprintf(self->topics[END_TOPIC], TOPIC_SIZE, "%s/end", prefix);
    snprintf(self->topics[MANIFEST_TOPIC], TOPIC_SIZE, "%s/manifest", prefix);
    snprintf(self->topics[ACK_TOPIC], TOPIC_SIZE, "%s/ack/c-%016llx", prefix, id);
    return true;
}

/* Never undone, since the program may use libmosquitto too. */
static void start_library(void) { mosquitto_lib_init(); }

cc_link *cc_open_mqtt(const char *url, const cluttercast_options *options, char *error) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_library);
    mqtt_link *self = (mqtt_link *)calloc(1, sizeof *self);
    if (!self) {
        cc_fail(error, "out of memory");
        return NULL;
    }
    self->link.receive = receive;
    self->link.acknowledge = acknowledge;
    self->link.close = close_link;
    self->inbox.limit = options->queue_bytes;
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&self->changed, &monotonic);
    pthread_condattr_destroy(&monotonic);
    pthread_mutex_init(&self->lock, NULL);
    if ((self->wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) < 0) {
        cc_fail(error, "cannot open a descriptor: %s", strerror(errno));
    } else if (cc_broker_init(&self->broker, url, options, error) && name_topics(self, error)) {
        const int code = pthread_create(&self->thread, NULL, keep_connected, self);
        if (code == 0) return &self->link;
        cc_fail(error, "cannot start a thread: %s", strerror(code));
    }
    destroy(self);
    return NULL;
}
