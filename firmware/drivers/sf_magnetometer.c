#include "sf_magnetometer.h"

#include <string.h>

enum { HMC_ADDRESS = 0x1E, HMC_CONFIG_A = 0x00, HMC_IDENTITY = 0x0A, HMC_OVERFLOW = -4096 };
enum { QMC_ADDRESS = 0x0D, QMC_DATA = 0x00, QMC_CONTROL = 0x09, QMC_IDENTITY = 0x0D };
enum { QMC_OVERFLOW_BIT = 0x02, DATA_BYTES = 6 };

/* First register, then: 75 Hz without averaging; +-1.3 gauss; continuous. */
static const uint8_t hmc_settings[] = {HMC_CONFIG_A, 0x18, 0x20, 0x00};
/* First register, then: 200 Hz, +-2 gauss, continuous; no interrupt pin; the set/reset period. */
static const uint8_t qmc_settings[] = {QMC_CONTROL, 0x0D, 0x01, 0x01};
#define SETTINGS 3u

#define HMC_STEP (1e-4f / 1090.0f) /* T per count */
#define QMC_STEP (1e-4f / 12000.0f)

#define PERIOD_US 13334u /* of the slower chip */
#define WAKE_US 30000u   /* the HMC5883L's first sample takes two periods */
/* A sample can be 13.3 ms old and takes 6 ms to measure; the rest lets a coil's current die. */
#define COIL_US 25000u

static bool magnetometer_start(const void *config, void *state)
{
    const sf_magnetometer_config_t *c = config;
    *(sf_magnetometer_state_t *)state = (sf_magnetometer_state_t){0};
    return sf_hal_i2c_start(&c->bus);
}

static sf_device_status_t configure(const sf_i2c_t *bus, uint8_t address, const uint8_t *settings)
{
    uint8_t stored[SETTINGS];
    if (!sf_hal_i2c_transfer(bus, address, settings, 1 + SETTINGS, NULL, 0) ||
        !sf_register_read(bus, address, settings[0], stored, SETTINGS)) {
        return SF_DEVICE_FAILED;
    }
    if (sf_bytes_are(stored, SETTINGS, 0xFF)) { /* the QMC5883L's identity looks like a dead bus */
        return SF_DEVICE_ABSENT;
    }
    return memcmp(stored, &settings[1], SETTINGS) == 0 ? SF_DEVICE_STARTING : SF_DEVICE_CORRUPT;
}

static sf_device_status_t set_up(const sf_i2c_t *bus, sf_magnetometer_state_t *s)
{
    uint8_t identity[3];
    const bool hmc = sf_register_read(bus, HMC_ADDRESS, HMC_IDENTITY, identity, 3) &&
                     memcmp(identity, "H43", 3) == 0;
    if (!hmc &&
        !(sf_register_read(bus, QMC_ADDRESS, QMC_IDENTITY, identity, 1) && identity[0] == 0xFF)) {
        return SF_DEVICE_ABSENT;
    }
    const sf_device_status_t status =
        hmc ? configure(bus, HMC_ADDRESS, hmc_settings) : configure(bus, QMC_ADDRESS, qmc_settings);
    if (status == SF_DEVICE_STARTING) {
        s->chip = hmc ? SF_MAGNETOMETER_HMC : SF_MAGNETOMETER_QMC;
        s->wait_until_us = sf_hal_micros() + WAKE_US;
    }
    return status;
}

/* The settings precede the data, so every reading also proves that they still hold. */
static sf_device_status_t read_hmc(const sf_i2c_t *bus, int32_t *counts)
{
    uint8_t bytes[SETTINGS + DATA_BYTES];
    const sf_device_status_t status =
        sf_register_read_twice(bus, HMC_ADDRESS, HMC_CONFIG_A, bytes, sizeof bytes, sizeof bytes);
    if (status != SF_DEVICE_OK) {
        return status;
    }
    if (memcmp(bytes, &hmc_settings[1], SETTINGS) != 0) {
        return sf_bytes_are(bytes, sizeof bytes, 0xFF) ? SF_DEVICE_ABSENT : SF_DEVICE_RESET;
    }
    const uint8_t *data = &bytes[SETTINGS]; /* X, Z, Y */
    counts[0] = sf_int16(data[0], data[1]);
    counts[2] = sf_int16(data[2], data[3]);
    counts[1] = sf_int16(data[4], data[5]);
    for (int i = 0; i < 3; i++) {
        if (counts[i] == HMC_OVERFLOW) {
            return SF_DEVICE_OVERFLOW;
        }
    }
    return SF_DEVICE_OK;
}

static sf_device_status_t read_qmc(const sf_i2c_t *bus, int32_t *counts)
{
    uint8_t bytes[DATA_BYTES + 1]; /* then the status, which a reading changes */
    const sf_device_status_t status =
        sf_register_read_twice(bus, QMC_ADDRESS, QMC_DATA, bytes, sizeof bytes, DATA_BYTES);
    if (status != SF_DEVICE_OK) {
        return status;
    }
    if (sf_bytes_are(bytes, DATA_BYTES, 0xFF)) {
        return SF_DEVICE_ABSENT;
    }
    if (sf_bytes_are(bytes, DATA_BYTES, 0)) { /* in standby, as after power-on */
        return SF_DEVICE_RESET;
    }
    for (int i = 0; i < 3; i++) {
        counts[i] = sf_int16(bytes[2 * i + 1], bytes[2 * i]);
    }
    return (bytes[DATA_BYTES] & QMC_OVERFLOW_BIT) != 0 ? SF_DEVICE_OVERFLOW : SF_DEVICE_OK;
}

static sf_device_status_t magnetometer_read(const void *config, void *state, sf_value_t *out)
{
    const sf_magnetometer_config_t *c = config;
    sf_magnetometer_state_t *s = state;
    const uint64_t now_us = sf_hal_micros();
    if (s->chip == SF_MAGNETOMETER_UNKNOWN) {
        return set_up(&c->bus, s);
    }
    if (now_us < s->wait_until_us) {
        return SF_DEVICE_STARTING;
    }

    const bool hmc = s->chip == SF_MAGNETOMETER_HMC;
    int32_t counts[3];
    const sf_device_status_t status = hmc ? read_hmc(&c->bus, counts) : read_qmc(&c->bus, counts);
    if (status == SF_DEVICE_RESET) {
        s->chip = SF_MAGNETOMETER_UNKNOWN;
    }
    if (status != SF_DEVICE_OK) {
        return status;
    }
    const bool fresh = sf_freshness_note(&s->freshness, (const uint8_t *)counts, sizeof counts);
    if (sf_freshness_stale(&s->freshness, PERIOD_US)) {
        s->chip = SF_MAGNETOMETER_UNKNOWN;
        return SF_DEVICE_STALE;
    }
    const uint64_t coils_end_us = sf_hal_pwm_pulses_end();
    if (coils_end_us != 0 && now_us < coils_end_us + COIL_US) {
        return SF_DEVICE_DISTURBED;
    }

    const float step = hmc ? HMC_STEP : QMC_STEP;
    uint32_t square = 0; /* at most 3 * 2^30 */
    for (int i = 0; i < 3; i++) {
        square += (uint32_t)(counts[i] * counts[i]);
    }
    if (square == 0 || (float)square * step * step > c->limit * c->limit) {
        return SF_DEVICE_IMPLAUSIBLE;
    }
    out[1].flag = fresh;
    for (int i = 0; i < 3; i++) {
        out[2 + i].f = (float)counts[i] * step;
    }
    return SF_DEVICE_OK;
}

const sf_driver_t sf_magnetometer_driver = {
    .start = magnetometer_start, .read = magnetometer_read, .flags = 2};
