#include "sf_i2c_frame.h"

static uint32_t checksum(const uint8_t *bytes, uint32_t size)
{
    uint32_t crc = 0xFFFFu;
    for (uint32_t i = 0; i < size; i++) {
        uint32_t top = crc >> 8 ^ bytes[i];
        top ^= top >> 4;
        crc = (crc << 8 ^ top << 12 ^ top << 5 ^ top) & 0xFFFFu;
    }
    return crc;
}

void sf_i2c_frame_pack(uint8_t *frame, uint8_t sequence, const sf_value_t *values, uint32_t count)
{
    const uint32_t size = 1u + 4u * count;
    frame[0] = sequence;
    for (uint32_t i = 0; i < 4u * count; i++) {
        frame[1u + i] = (uint8_t)(values[i / 4u].flag >> 8u * (i % 4u));
    }
    const uint32_t crc = checksum(frame, size);
    frame[size] = (uint8_t)crc;
    frame[size + 1u] = (uint8_t)(crc >> 8);
}

bool sf_i2c_frame_unpack(const uint8_t *frame, sf_value_t *values, uint32_t count)
{
    const uint32_t size = 1u + 4u * count;
    if (checksum(frame, size) != (frame[size] | (uint32_t)frame[size + 1u] << 8)) {
        return false;
    }
    for (uint32_t i = 0; i < count; i++) {
        const uint8_t *bytes = &frame[1u + 4u * i];
        values[i].flag = bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 |
                         (uint32_t)bytes[3] << 24;
    }
    return true;
}
