#include "sf_queue.h"

#include <string.h>

/* The two ends may run on different cores. */
#define ACQUIRE(index) __atomic_load_n(&(index), __ATOMIC_ACQUIRE)
#define RELEASE(index, value) __atomic_store_n(&(index), (value), __ATOMIC_RELEASE)

bool sf_queue_open(sf_queue_t *queue, uint32_t apid, uint32_t sequence, uint32_t count)
{
    const uint32_t tail = ACQUIRE(queue->tail);
    const uint32_t gap = tail - queue->head + (tail > queue->head ? 0u : queue->capacity);
    /* One word stays free, so that a full queue differs from an empty one. */
    if (SF_QUEUE_HEADER_WORDS + count >= gap) {
        queue->dropped++;
        return false;
    }
    const uint32_t header[SF_QUEUE_HEADER_WORDS] = {count,
                                                    (apid << 16) | (sequence & SF_SEQUENCE_MASK)};
    queue->cursor = queue->head;
    sf_queue_add(queue, header, SF_QUEUE_HEADER_WORDS);
    return true;
}

void sf_queue_add(sf_queue_t *queue, const void *words, uint32_t count)
{
    if (count == 0u) {
        return; /* an empty region may have no address */
    }
    const uint32_t to_end = queue->capacity - queue->cursor;
    if (count < to_end) {
        memcpy(&queue->words[queue->cursor], words, 4u * count);
        queue->cursor += count;
    } else {
        memcpy(&queue->words[queue->cursor], words, 4u * to_end);
        memcpy(queue->words, (const uint8_t *)words + 4u * to_end, 4u * (count - to_end));
        queue->cursor = count - to_end;
    }
}

void sf_queue_close(sf_queue_t *queue)
{
    RELEASE(queue->head, queue->cursor);
}

bool sf_queue_is_empty(const sf_queue_t *queue)
{
    return queue->tail == ACQUIRE(queue->head);
}

static uint32_t next_word(const sf_queue_t *queue, uint32_t *at)
{
    const uint32_t word = queue->words[*at];
    *at = *at + 1u == queue->capacity ? 0u : *at + 1u;
    return word;
}

uint32_t sf_queue_take(sf_queue_t *queue, uint8_t *frame, uint32_t room)
{
    uint32_t at = queue->tail;
    const uint32_t count = next_word(queue, &at);
    if (SF_FRAME_BYTES(count) > room) {
        return 0u;
    }
    const uint32_t identity = next_word(queue, &at);
    sf_framer_t framer;
    sf_framer_begin(&framer, frame, identity >> 16, identity, count);
    for (uint32_t i = 0u; i < count; i++) {
        sf_framer_word(&framer, next_word(queue, &at));
    }
    RELEASE(queue->tail, at);
    return sf_framer_end(&framer);
}
