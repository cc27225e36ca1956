#include "hosts.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <sys/socket.h>
#include <unistd.h>

enum { LOOK_EVERY_MS = 250, ANSWER_S = 1 };

static struct addrinfo *look_up(const char *host, const char *port) {
    struct addrinfo hints, *found;
    memset(&hints, 0, sizeof hints);
    hints.ai_socktype = SOCK_STREAM;
    return getaddrinfo(host, port, &hints, &found) == 0 ? found : NULL;
}

int cc_resolve(const char *host, cc_address *addresses) {
    struct addrinfo *const found = look_up(host, NULL);
    int count = 0;
    for (int ipv6 = 0; ipv6 < 2; ipv6++) {
        for (const struct addrinfo *each = found; each && count < CC_MAX_ADDRESSES; each = each->ai_next) {
            if ((each->ai_family == AF_INET6) != ipv6) continue;
            cc_address *address = &addresses[count];
            address->ipv6 = ipv6;
            count += getnameinfo(each->ai_addr, each->ai_addrlen, address->text, sizeof address->text, NULL,
                                 0, NI_NUMERICHOST) == 0;
        }
    }
    if (found) freeaddrinfo(found);
    return count;
}

static bool listens(const cc_address *address, const char *port) {
    struct addrinfo *const peer = look_up(address->text, port);
    if (!peer) return false;
    const struct timeval limit = {ANSWER_S, 0};
    const int probe = socket(peer->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const bool accepted = probe >= 0 &&
                          setsockopt(probe, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) == 0 &&
                          connect(probe, peer->ai_addr, peer->ai_addrlen) == 0;
    if (probe >= 0) close(probe);
    freeaddrinfo(peer);
    return accepted;
}

static void *look(void *argument) {
    cc_search *search = (cc_search *)argument;
    cc_address addresses[CC_MAX_ADDRESSES];
    const int count = cc_resolve(search->host, addresses);
    int index = 0;
    while (index < count && !listens(&addresses[index], search->port)) index++;
    if (index < count) {
        /* The first of IPv4 is what libzmq takes the name for. It keeps the name, to follow a change. */
        const bool ipv6 = addresses[index].ipv6;
        snprintf(search->found, sizeof search->found, ipv6 ? "tcp://[%s]:%s" : "tcp://%s:%s",
                 ipv6 || index ? addresses[index].text : search->host, search->port);
    }
    __atomic_store_n(&search->done, true, __ATOMIC_RELEASE);
    return NULL;
}

bool cc_search_init(cc_search *search, const char *endpoint) {
    struct in_addr literal;
    search->next_ms = cc_now_ms() + LOOK_EVERY_MS;
    return sscanf(endpoint, "tcp://%255[^[:]:%7[0-9]", search->host, search->port) == 2 &&
           inet_pton(AF_INET, search->host, &literal) != 1;
}

const char *cc_search_step(cc_search *search) {
    if (!search->running && cc_now_ms() >= search->next_ms) {
        search->found[0] = '\0';
        search->done = false;
        search->running = pthread_create(&search->thread, NULL, look, search) == 0;
    }
    if (!search->running || !__atomic_load_n(&search->done, __ATOMIC_ACQUIRE)) return NULL;
    cc_search_stop(search);
    return search->found[0] ? search->found : NULL;
}

void cc_search_stop(cc_search *search) {
    if (search->running) pthread_join(search->thread, NULL);
    search->running = false;
    search->next_ms = cc_now_ms() + LOOK_EVERY_MS;
}
