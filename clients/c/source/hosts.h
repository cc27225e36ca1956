/* A host's name may have several addresses, of which the other side listens on only one. */
#ifndef CC_HOSTS_H
#define CC_HOSTS_H

#include <pthread.h>

#include "common.h"

enum {
    CC_MAX_ADDRESSES = 16,
    CC_ADDRESS_SIZE = 64,
    CC_HOST_SIZE = 256,
    CC_ENDPOINT_SIZE = CC_HOST_SIZE + 16
};

typedef struct {
    char text[CC_ADDRESS_SIZE];
    bool ipv6;
} cc_address;

/* Fills up to CC_MAX_ADDRESSES, those of IPv4 first, and returns their number. */
int cc_resolve(const char *host, cc_address *addresses);

/* Looks for the address at which a ZeroMQ source listens. A thread does it, since a look can take seconds. */
typedef struct {
    char host[CC_HOST_SIZE], port[8], found[CC_ENDPOINT_SIZE];
    pthread_t thread;
    bool running, done;
    int64_t next_ms;
} cc_search;

/* Starts zeroed. Returns false if the endpoint holds no name, and so there is nothing to look for. */
bool cc_search_init(cc_search *search, const char *endpoint);

/* Call it while there is no connection. It never waits, and gives NULL or an endpoint that listens. */
const char *cc_search_step(cc_search *search);

/* Waits for a look that is under way. */
void cc_search_stop(cc_search *search);

#endif
