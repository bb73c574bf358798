/* CCSDS space packets (133.0-B-2) of big-endian 32-bit words and a CRC, in COBS frames.
 *
 * A zero byte stands before and after each frame, so stray text between frames harms neither.
 */
#ifndef SF_FRAME_H
#define SF_FRAME_H

#include <stdbool.h>
#include <stdint.h>

#define SF_SEQUENCE_MASK 0x3FFFu

/* The primary header and the CRC around the words, then the most that COBS and the zeros add. */
#define SF_PACKET_BYTES(words) (8u + 4u * (words))
#define SF_FRAME_BYTES(words) (SF_PACKET_BYTES(words) + SF_PACKET_BYTES(words) / 254u + 3u)

typedef struct {
    uint8_t *frame;
    uint32_t length;
    uint32_t code_at; /* where the length of the current COBS block goes */
    uint16_t crc;
} sf_framer_t;

/* Begins a telemetry packet in `frame`, which has room for SF_FRAME_BYTES(words). */
void sf_framer_begin(sf_framer_t *framer, uint8_t *frame, uint32_t apid, uint32_t sequence,
                     uint32_t words);
void sf_framer_word(sf_framer_t *framer, uint32_t word);
/* Returns the length of the frame. */
uint32_t sf_framer_end(sf_framer_t *framer);

typedef struct {
    uint32_t apid;
    uint32_t sequence;
    uint32_t crc;
    const uint32_t *words; /* valid until the deframer is given another byte */
    uint32_t count;
} sf_packet_t;

typedef struct {
    uint32_t *words;
    uint32_t capacity;
    uint32_t rejected; /* frames that were damaged, too long or no telecommand */
    uint32_t length;   /* of the packet so far, in bytes */
    uint32_t recent;   /* its last four bytes */
    uint8_t header[6];
    uint16_t crc;
    uint8_t block_left; /* bytes to come in the current COBS block */
    bool zero_due;      /* that block stands for a zero too, unless it is the last */
    bool in_frame;
    bool too_long;
} sf_deframer_t;

void sf_deframer_start(sf_deframer_t *deframer, uint32_t *words, uint32_t capacity);
/* Returns true, and fills `packet`, when `byte` completes a sound telecommand. */
bool sf_deframer_push(sf_deframer_t *deframer, uint8_t byte, sf_packet_t *packet);

#endif
