/* Packets on their way from one task to the link. One writer, one reader, no lock. */
#ifndef SF_QUEUE_H
#define SF_QUEUE_H

#include <stdbool.h>
#include <stdint.h>

#include "sf_frame.h"

/* What a queued packet takes beyond its own words. */
#define SF_QUEUE_HEADER_WORDS 2u

typedef struct {
    uint32_t *words;
    uint32_t capacity;
    uint32_t head;    /* end of the last whole packet; only the writer stores it */
    uint32_t tail;    /* start of the first; only the reader stores it */
    uint32_t cursor;  /* end of the packet being written */
    uint32_t dropped; /* packets that found no room */
} sf_queue_t;

/* The writer opens a packet, adds exactly `count` words if that succeeds, and closes it. */
bool sf_queue_open(sf_queue_t *queue, uint32_t apid, uint32_t sequence, uint32_t count);
void sf_queue_add(sf_queue_t *queue, const void *words, uint32_t count);
void sf_queue_close(sf_queue_t *queue);

bool sf_queue_is_empty(const sf_queue_t *queue);
/* Encodes and removes the first packet of a queue that is not empty. Returns the frame's length, or
 * 0 if it might not fit in `room` bytes. */
uint32_t sf_queue_take(sf_queue_t *queue, uint8_t *frame, uint32_t room);

#endif
