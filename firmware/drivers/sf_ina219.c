#include "sf_ina219.h"

#include <string.h>

enum { CONFIGURATION, SHUNT_VOLTAGE, BUS_VOLTAGE, POWER };
enum { CONVERSION_READY = 0x02, SHUNT_FULL_SCALE = 32000 };

/* 32 V, +-320 mV, 128 samples of each, continuous. Power-on gives 0x399F. */
static const uint8_t settings[] = {CONFIGURATION, 0x3F, 0xFF};

#define STALE_US 500000u /* a conversion of both takes 136 ms */
#define RATED_MV 26000

static bool ina219_start(const void *config, void *state)
{
    const sf_ina219_config_t *c = config;
    *(sf_ina219_state_t *)state = (sf_ina219_state_t){0};
    return sf_hal_i2c_start(&c->bus);
}

static sf_device_status_t set_up(const sf_ina219_config_t *c, sf_ina219_state_t *s)
{
    const bool was_running = s->running;
    s->running = sf_hal_i2c_transfer(&c->bus, c->address, settings, sizeof settings, NULL, 0);
    s->converted = false;
    s->stale_us = sf_hal_micros() + STALE_US;
    if (!s->running) {
        return SF_DEVICE_FAILED;
    }
    return was_running ? SF_DEVICE_RESET : SF_DEVICE_STARTING;
}

static sf_device_status_t ina219_read(const void *config, void *state, sf_value_t *out)
{
    const sf_ina219_config_t *c = config;
    sf_ina219_state_t *s = state;

    /* The chip has no identity register, so its configuration serves. */
    uint8_t bytes[2];
    if (!sf_register_read(&c->bus, c->address, CONFIGURATION, bytes, 2)) {
        return s->running ? SF_DEVICE_FAILED : SF_DEVICE_ABSENT;
    }
    if (sf_bytes_are(bytes, 2, 0xFF)) {
        return SF_DEVICE_ABSENT;
    }
    if (!s->running || memcmp(bytes, &settings[1], 2) != 0) {
        return set_up(c, s);
    }

    sf_device_status_t status =
        sf_register_read_twice(&c->bus, c->address, BUS_VOLTAGE, bytes, 2, 2);
    if (status != SF_DEVICE_OK) {
        return status;
    }
    const int32_t millivolts = 4 * (bytes[0] << 5 | bytes[1] >> 3);
    if ((bytes[1] & CONVERSION_READY) != 0) {
        /* Reading the power clears that bit. */
        if (!sf_register_read(&c->bus, c->address, POWER, bytes, 2)) {
            return SF_DEVICE_FAILED;
        }
        s->converted = true;
        s->stale_us = sf_hal_micros() + STALE_US;
    } else if (sf_hal_micros() >= s->stale_us) {
        return SF_DEVICE_STALE;
    } else if (!s->converted) {
        return SF_DEVICE_STARTING;
    }

    status = sf_register_read_twice(&c->bus, c->address, SHUNT_VOLTAGE, bytes, 2, 2);
    if (status != SF_DEVICE_OK) {
        return status;
    }
    const int32_t shunt = sf_int16(bytes[0], bytes[1]); /* 10 uV */
    if (shunt >= SHUNT_FULL_SCALE || shunt <= -SHUNT_FULL_SCALE || millivolts > RATED_MV) {
        return SF_DEVICE_OVERFLOW;
    }
    out[1].f = (float)millivolts * 1e-3f;
    out[2].f = (float)shunt * 1e-5f / c->shunt;
    return SF_DEVICE_OK;
}

const sf_driver_t sf_ina219_driver = {.start = ina219_start, .read = ina219_read, .flags = 1};
