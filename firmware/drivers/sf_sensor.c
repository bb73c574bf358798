#include "sf_sensor.h"

#include <string.h>

#define READINGS 4u /* enough for one fault and one new sample */
#define FAILURES 2u
#define STALE_REPEATS 3u

bool sf_register_read(const sf_i2c_t *bus, uint8_t address, uint8_t first, uint8_t *bytes,
                      size_t size)
{
    return sf_hal_i2c_transfer(bus, address, &first, 1, bytes, size);
}

bool sf_register_write(const sf_i2c_t *bus, uint8_t address, uint8_t number, uint8_t value)
{
    const uint8_t bytes[] = {number, value};
    return sf_hal_i2c_transfer(bus, address, bytes, sizeof bytes, NULL, 0);
}

sf_device_status_t sf_register_read_twice(const sf_i2c_t *bus, uint8_t address, uint8_t first,
                                          uint8_t *bytes, size_t size, size_t compared)
{
    uint8_t earlier[READINGS][SF_SAMPLE_BYTES];
    uint32_t count = 0;
    uint32_t failures = 0;
    while (count + failures < READINGS && failures < FAILURES) {
        if (!sf_register_read(bus, address, first, bytes, size)) {
            failures++;
            continue;
        }
        for (uint32_t i = 0; i < count; i++) {
            if (memcmp(earlier[i], bytes, compared) == 0) {
                return SF_DEVICE_OK;
            }
        }
        memcpy(earlier[count++], bytes, compared);
    }
    return failures > 0 ? SF_DEVICE_FAILED : SF_DEVICE_CORRUPT;
}

bool sf_bytes_are(const uint8_t *bytes, size_t size, uint8_t value)
{
    for (size_t i = 0; i < size; i++) {
        if (bytes[i] != value) {
            return false;
        }
    }
    return true;
}

bool sf_freshness_note(sf_freshness_t *freshness, const uint8_t *bytes, size_t size)
{
    if (memcmp(freshness->last, bytes, size) == 0) {
        freshness->repeats += freshness->repeats < STALE_REPEATS ? 1u : 0u;
        return false;
    }
    memcpy(freshness->last, bytes, size);
    freshness->repeats = 0;
    freshness->changed_us = sf_hal_micros();
    return true;
}

bool sf_freshness_stale(const sf_freshness_t *freshness, uint32_t period_us)
{
    return freshness->repeats >= STALE_REPEATS &&
           sf_hal_micros() >= freshness->changed_us + (STALE_REPEATS + 1u) * period_us;
}
