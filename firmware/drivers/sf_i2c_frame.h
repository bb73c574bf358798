/* The frame that another board on the bus sends or takes, from register 0 on: a sequence number,
 * float32 values, and the CRC-16/CCITT-FALSE of both. Numbers are little-endian. */
#ifndef SF_I2C_FRAME_H
#define SF_I2C_FRAME_H

#include "sf_sensor.h"

#define SF_I2C_FRAME_VALUES 32u
#define SF_I2C_FRAME_BYTES(values) (4u * (values) + 3u)
/* An actuator's register with the sequence number of the last frame that it accepted. */
#define SF_I2C_FRAME_ACCEPTED 0xF0u

typedef struct {
    sf_i2c_t bus;
    uint8_t address;
    uint32_t values;
    float low[SF_I2C_FRAME_VALUES];
    float high[SF_I2C_FRAME_VALUES];
    uint32_t timeout_us; /* without a new frame, a sample is stale or an actuator off */
} sf_i2c_frame_config_t;

void sf_i2c_frame_pack(uint8_t *frame, uint8_t sequence, const sf_value_t *values, uint32_t count);
/* False, with `values` untouched, if the CRC is wrong. */
bool sf_i2c_frame_unpack(const uint8_t *frame, sf_value_t *values, uint32_t count);

#endif
