#include "sf_mpu6050.h"

#include <string.h>

enum {
    SMPLRT_DIV = 0x19, /* then CONFIG, GYRO_CONFIG, ACCEL_CONFIG */
    ACCEL_XOUT_H = 0x3B,
    PWR_MGMT_1 = 0x6B,
    WHO_AM_I = 0x75,
};
enum { IDENTITY = 0x68, AWAKE_ON_GYRO_CLOCK = 0x01, DEVICE_RESET = 0x80 };
enum { ACCEL = 0, TEMPERATURE = 3, GYRO = 4, WORDS = 7 };

#define WAKE_US 50000u /* the gyro settles in 30 ms */
#define RESET_US 100000u

/* Per count, at the finest range. */
#define GYRO_STEP (3.14159265f / 180.0f / 131.072f)
#define ACCEL_STEP (9.80665f / 16384.0f)
/* degrees C = count / 340 + 36.53. The part survives 125. */
#define HOTTEST 30080

static bool mpu6050_start(const void *config, void *state)
{
    const sf_mpu6050_config_t *c = config;
    *(sf_mpu6050_state_t *)state = (sf_mpu6050_state_t){0};
    return sf_hal_i2c_start(&c->bus);
}

static sf_device_status_t set_up(const sf_mpu6050_config_t *c, sf_mpu6050_state_t *s)
{
    uint8_t identity;
    if (!sf_register_read(&c->bus, c->address, WHO_AM_I, &identity, 1) || identity != IDENTITY) {
        return SF_DEVICE_ABSENT;
    }
    if (s->needs_reset) {
        if (!sf_register_write(&c->bus, c->address, PWR_MGMT_1, DEVICE_RESET)) {
            return SF_DEVICE_FAILED;
        }
        s->needs_reset = false;
        s->wait_until_us = sf_hal_micros() + RESET_US;
        return SF_DEVICE_STARTING;
    }

    const uint8_t settings[] = {SMPLRT_DIV, c->divider, c->filter, (uint8_t)(c->gyro_range << 3),
                                (uint8_t)(c->accel_range << 3)};
    uint8_t stored[sizeof settings - 1];
    uint8_t power;
    if (!sf_register_write(&c->bus, c->address, PWR_MGMT_1, AWAKE_ON_GYRO_CLOCK) ||
        !sf_hal_i2c_transfer(&c->bus, c->address, settings, sizeof settings, NULL, 0) ||
        !sf_register_read(&c->bus, c->address, SMPLRT_DIV, stored, sizeof stored) ||
        !sf_register_read(&c->bus, c->address, PWR_MGMT_1, &power, 1)) {
        return SF_DEVICE_FAILED;
    }
    if (power != AWAKE_ON_GYRO_CLOCK || memcmp(stored, &settings[1], sizeof stored) != 0) {
        s->needs_reset = true; /* the bytes may have landed in another register */
        return SF_DEVICE_CORRUPT;
    }
    s->running = true;
    s->wait_until_us = sf_hal_micros() + WAKE_US;
    return SF_DEVICE_STARTING;
}

static sf_device_status_t convert(const sf_mpu6050_config_t *c, const uint8_t *bytes,
                                  sf_value_t *out)
{
    int32_t counts[WORDS];
    for (int i = 0; i < WORDS; i++) {
        counts[i] = sf_int16(bytes[2 * i], bytes[2 * i + 1]);
        if (counts[i] == INT16_MAX || counts[i] == INT16_MIN) {
            return i == TEMPERATURE ? SF_DEVICE_IMPLAUSIBLE : SF_DEVICE_OVERFLOW;
        }
    }
    if (counts[TEMPERATURE] > HOTTEST) {
        return SF_DEVICE_IMPLAUSIBLE;
    }
    for (int i = 0; i < 3; i++) {
        out[1 + i].f = (float)(counts[GYRO + i] * (1 << c->gyro_range)) * GYRO_STEP;
        out[4 + i].f = (float)(counts[ACCEL + i] * (1 << c->accel_range)) * ACCEL_STEP;
    }
    out[7].f = (float)counts[TEMPERATURE] * (1.0f / 340.0f) + 309.68f;
    return SF_DEVICE_OK;
}

static sf_device_status_t mpu6050_read(const void *config, void *state, sf_value_t *out)
{
    const sf_mpu6050_config_t *c = config;
    sf_mpu6050_state_t *s = state;
    if (sf_hal_micros() < s->wait_until_us) {
        return SF_DEVICE_STARTING;
    }
    if (!s->running) {
        return set_up(c, s);
    }

    uint8_t bytes[2 * WORDS];
    const sf_device_status_t status = sf_register_read_twice(&c->bus, c->address, ACCEL_XOUT_H,
                                                             bytes, sizeof bytes, sizeof bytes);
    if (status != SF_DEVICE_OK) {
        return status;
    }
    if (sf_bytes_are(bytes, sizeof bytes, 0xFF)) {
        return SF_DEVICE_ABSENT;
    }
    if (sf_bytes_are(bytes, sizeof bytes, 0)) { /* asleep, as after power-on */
        s->running = false;
        return SF_DEVICE_RESET;
    }
    (void)sf_freshness_note(&s->freshness, bytes, sizeof bytes);
    if (sf_freshness_stale(&s->freshness, 1000u * (1u + c->divider))) {
        s->running = false;
        s->needs_reset = true;
        return SF_DEVICE_STALE;
    }
    return convert(c, bytes, out);
}

const sf_driver_t sf_mpu6050_driver = {.start = mpu6050_start, .read = mpu6050_read, .flags = 1};
