/* Frames and ends of stream, checked against wire format 1. */
#ifndef CC_DECODE_H
#define CC_DECODE_H

#include "unpack.h"

/* Starts zeroed. */
typedef struct {
    cc_unpacker unpacker;
    cluttercast_target *targets;
    size_t target_room;
    msgpack_object_map header; /* Of the last frame, which it points into. */
} cc_decoder;

/* What a header says about the frame's place in its stream. */
typedef struct {
    cc_stream stream;
    uint64_t seq;
    uint64_t oldest; /* Equal to `seq` where the source will send nothing again. */
} cc_place;

typedef struct {
    cc_stream stream;
    uint64_t frames;
    char reason[32];
} cc_end;

/* The frame points into `samples`, the decoder and `place`. */
bool cc_decode_frame(cc_decoder *decoder, cc_bytes header, cc_bytes samples, cluttercast_frame *frame,
                     cc_place *place, char *error);

/* From the decoder's `header`, or NaN. */
double cc_header_number(const cc_decoder *decoder, const char *key);
double cc_target_number(const cc_decoder *decoder, size_t target, const char *key);

bool cc_decode_end(cc_decoder *decoder, cc_bytes header, cc_end *end, char *error);

void cc_decoder_free(cc_decoder *decoder);

#endif
