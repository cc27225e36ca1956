#include "decode.h"

#include <math.h>
#include <stdlib.h>

#define MAX_COUNT ((INT64_C(1) << 53) - 1)

/* Of a key that stands twice, the last one counts. */
static const msgpack_object *find(msgpack_object_map map, const char *key) {
    for (uint32_t i = map.size; i-- > 0;) {
        const msgpack_object *name = &map.ptr[i].key;
        if (name->type != MSGPACK_OBJECT_STR) continue;
        const cc_bytes text = {name->via.str.ptr, name->via.str.size};
        if (cc_equals(text, key)) return &map.ptr[i].val;
    }
    return NULL;
}

static bool as_integer(const msgpack_object *value, int64_t *out) {
    if (!value) return false;
    if (value->type != MSGPACK_OBJECT_NEGATIVE_INTEGER &&
        (value->type != MSGPACK_OBJECT_POSITIVE_INTEGER || value->via.u64 > INT64_MAX)) {
        return false;
    }
    *out = value->via.i64;
    return true;
}

static double number_or_nan(const msgpack_object *value) {
    if (!value) return NAN;
    if (value->type == MSGPACK_OBJECT_POSITIVE_INTEGER) return (double)value->via.u64;
    if (value->type == MSGPACK_OBJECT_NEGATIVE_INTEGER) return (double)value->via.i64;
    if (value->type == MSGPACK_OBJECT_FLOAT32 || value->type == MSGPACK_OBJECT_FLOAT64) return value->via.f64;
    return NAN;
}

static bool is_utf8(cc_bytes text) {
    static const uint32_t LEAST[4] = {0, 0x80, 0x800, 0x10000};
    for (size_t at = 0; at < text.size;) {
        uint32_t code = (uint8_t)text.data[at++];
        if (code < 0x80) continue;
        const size_t more = code < 0xe0 ? 1 : code < 0xf0 ? 2 : 3;
        if (code < 0xc0 || code > 0xf4 || more > text.size - at) return false;
        code &= 0x3fu >> more;
        for (size_t i = 0; i < more; i++, at++) {
            if (((uint8_t)text.data[at] & 0xc0) != 0x80) return false;
            code = code << 6 | ((uint8_t)text.data[at] & 0x3fu);
        }
        if (code < LEAST[more] || code > 0x10ffff || (code >= 0xd800 && code < 0xe000)) return false;
    }
    return true;
}

static bool get_count(msgpack_object_map map, const char *key, int64_t least, int64_t most, uint64_t *out,
                      char *error) {
    int64_t value;
    if (!as_integer(find(map, key), &value) || value < least || value > most) {
        return cc_fail(error, "%s must be an integer from %lld to %lld", key, (long long)least,
                       (long long)most);
    }
    *out = (uint64_t)value;
    return true;
}

static bool get_positive(msgpack_object_map map, const char *key, double *out, char *error) {
    *out = number_or_nan(find(map, key));
    return (isfinite(*out) && *out > 0) || cc_fail(error, "%s must be a finite number above 0", key);
}

static bool get_text(msgpack_object_map map, const char *key, cc_bytes *out, char *error) {
    const msgpack_object *value = find(map, key);
    if (!value || value->type != MSGPACK_OBJECT_STR) return cc_fail(error, "%s must be text", key);
    out->data = value->via.str.ptr;
    out->size = value->via.str.size;
    return is_utf8(*out) || cc_fail(error, "%s must be UTF-8", key);
}

/* Unpack a header, and read the two keys that every header has. */
static bool open_header(cc_decoder *decoder, cc_bytes header, msgpack_object_map *map, cc_stream *stream,
                        char *error) {
    int64_t version;
    cc_bytes name = {NULL, 0};
    if (!cc_unpack_map(&decoder->unpacker, header, map, error)) return false;
    if (!as_integer(find(*map, "v"), &version) || version != 1) {
        return cc_fail(error, "v must be 1, the only wire format that this client reads");
    }
    if (!get_text(*map, "stream", &name, error)) return false;
    if (name.size == 0 || name.size > CC_MAX_STREAM_BYTES)
        return cc_fail(error, "stream must have 1 to 128 bytes");
    memcpy(stream->text, name.data, name.size);
    stream->text[name.size] = '\0';
    stream->size = name.size;
    return true;
}

static bool get_samples(msgpack_object_map map, cc_bytes samples, cluttercast_frame *frame, char *error) {
    static const char *const AXES[3] = {"pulses", "channels", "cells"};
    size_t *const sizes[3] = {&frame->pulses, &frame->channels, &frame->cells};
    cc_bytes dtype = {NULL, 0};
    if (!get_text(map, "dtype", &dtype, error)) return false;
    const bool floats = cc_equals(dtype, "cf32_le");
    if (!floats && !cc_equals(dtype, "ci16_le")) return cc_fail(error, "dtype must be cf32_le or ci16_le");
    uint64_t bytes = floats ? 8 : 4;
    for (int axis = 0; axis < 3; axis++) {
        uint64_t size = 0;
        if (!get_count(map, AXES[axis], 1, CC_MAX_PAYLOAD_BYTES, &size, error)) return false;
        *sizes[axis] = (size_t)size;
        bytes *= size; /* Both factors are within the limit, so this cannot overflow. */
        if (bytes > CC_MAX_PAYLOAD_BYTES) return cc_fail(error, "the shape needs over 256 MiB of samples");
    }
    if (bytes != samples.size) {
        return cc_fail(error, "the samples have %zu bytes, but the shape needs %zu", samples.size,
                       (size_t)bytes);
    }
    frame->dtype = floats ? CLUTTERCAST_CF32_LE : CLUTTERCAST_CI16_LE;
    frame->payload = samples.data;
    frame->payload_bytes = samples.size;
    return true;
}

static int64_t integer_or_none(msgpack_object_map map, const char *key) {
    int64_t value;
    return as_integer(find(map, key), &value) ? value : -1;
}

static bool get_targets(cc_decoder *decoder, msgpack_object_map map, cluttercast_frame *frame, char *error) {
    const msgpack_object *list = find(map, "targets");
    if (!list) return true;
    if (list->type != MSGPACK_OBJECT_ARRAY) return cc_fail(error, "targets must be an array of maps");
    const size_t count = list->via.array.size;
    if (count > decoder->target_room) {
        void *grown = realloc(decoder->targets, 2 * count * sizeof(cluttercast_target));
        if (!grown) return cc_fail(error, "there is no memory for the targets");
        decoder->targets = (cluttercast_target *)grown;
        decoder->target_room = 2 * count;
    }
    for (size_t i = 0; i < count; i++) {
        const msgpack_object *entry = &list->via.array.ptr[i];
        if (entry->type != MSGPACK_OBJECT_MAP) return cc_fail(error, "targets must be an array of maps");
        cluttercast_target *target = &decoder->targets[i];
        target->id = integer_or_none(entry->via.map, "id");
        target->cell = integer_or_none(entry->via.map, "cell");
        target->first_pulse = integer_or_none(entry->via.map, "first_pulse");
        target->pulses = integer_or_none(entry->via.map, "pulses");
        target->swerling = integer_or_none(entry->via.map, "swerling");
        target->doppler_hz = number_or_nan(find(entry->via.map, "doppler_hz"));
        target->scr_db = number_or_nan(find(entry->via.map, "scr_db"));
        target->power = number_or_nan(find(entry->via.map, "power"));
    }
    frame->targets = decoder->targets;
    frame->target_count = count;
    return true;
}

bool cc_decode_frame(cc_decoder *decoder, cc_bytes header, cc_bytes samples, cluttercast_frame *frame,
                     cc_place *place, char *error) {
    msgpack_object_map map;
    memset(frame, 0, sizeof *frame);
    if (!open_header(decoder, header, &map, &place->stream, error) ||
        !get_count(map, "seq", 0, MAX_COUNT, &frame->seq, error) ||
        !get_count(map, "first_pulse", 0, MAX_COUNT, &frame->first_pulse, error) ||
        !get_count(map, "first_cell", 0, MAX_COUNT, &frame->first_cell, error) ||
        !get_positive(map, "scale", &frame->scale, error) ||
        !get_positive(map, "prf_hz", &frame->prf_hz, error) || !get_samples(map, samples, frame, error) ||
        !get_targets(decoder, map, frame, error)) {
        return false;
    }
    if (!as_integer(find(map, "t0_ns"), &frame->t0_ns))
        return cc_fail(error, "t0_ns must be a 64-bit integer");
    frame->stream = place->stream.text;
    decoder->header = map;
    place->seq = place->oldest = frame->seq;
    return !find(map, "oldest") || get_count(map, "oldest", 0, (int64_t)frame->seq, &place->oldest, error);
}

double cc_header_number(const cc_decoder *decoder, const char *key) {
    return number_or_nan(find(decoder->header, key));
}

double cc_target_number(const cc_decoder *decoder, size_t target, const char *key) {
    const msgpack_object *list = find(decoder->header, "targets");
    if (!list || target >= list->via.array.size) return NAN;
    return number_or_nan(find(list->via.array.ptr[target].via.map, key));
}

bool cc_decode_end(cc_decoder *decoder, cc_bytes header, cc_end *end, char *error) {
    msgpack_object_map map;
    cc_bytes reason = {NULL, 0};
    if (!open_header(decoder, header, &map, &end->stream, error) ||
        !get_count(map, "frames", 0, MAX_COUNT, &end->frames, error) ||
        !get_text(map, "reason", &reason, error)) {
        return false;
    }
    snprintf(end->reason, sizeof end->reason, "%.*s", (int)reason.size, reason.data);
    return true;
}

void cc_decoder_free(cc_decoder *decoder) {
    cc_unpacker_free(&decoder->unpacker);
    free(decoder->targets);
}
