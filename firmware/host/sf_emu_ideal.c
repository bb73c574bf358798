#include "sf_emu_ideal_actuator.h"

#include <string.h>

static bool ideal_start(const void *config, void *state)
{
    sf_emu_ideal_state_t *s = state;
    for (uint32_t i = 0; (s->device = sf_emu_device(i)) != NULL; i++) {
        if (s->device->config == config) {
            return true;
        }
    }
    return false;
}

/* What a sound driver would make of each fault. */
static sf_device_status_t attempt(const sf_emu_device_t *device, uint32_t us)
{
    sf_hal_delay_us(us);
    if (device->faults.hung != 0.0 || sf_emu_fails(device)) {
        return SF_DEVICE_FAILED;
    }
    if (device->faults.dead != 0.0) {
        return SF_DEVICE_ABSENT;
    }
    return device->faults.frozen != 0.0 ? SF_DEVICE_STALE : SF_DEVICE_OK;
}

static sf_device_status_t ideal_read(const void *config, void *state, sf_value_t *out)
{
    const sf_emu_ideal_config_t *c = config;
    const sf_emu_device_t *device = ((sf_emu_ideal_state_t *)state)->device;
    const sf_device_status_t status = attempt(device, c->read_us);
    for (uint32_t i = 0; status == SF_DEVICE_OK && c->senses[i] != SF_EMU_END; i++) {
        const double value = device->sensed[i];
        if (c->senses[i] == SF_EMU_FLOAT) {
            out[1 + i].f = (float)value;
        } else if (c->senses[i] == SF_EMU_INT) {
            out[1 + i].i = sf_emu_quantise(value, INT32_MIN, INT32_MAX);
        } else {
            out[1 + i].flag = value != 0.0;
        }
    }
    return status;
}

static sf_device_status_t ideal_write(const void *config, void *state, const sf_value_t *in)
{
    const sf_emu_ideal_config_t *c = config;
    sf_emu_device_t *device = ((sf_emu_ideal_state_t *)state)->device;
    if (c->drives[0] == SF_EMU_END) {
        return SF_DEVICE_OK;
    }
    const sf_device_status_t status = attempt(device, c->write_us);
    for (uint32_t i = 0; status == SF_DEVICE_OK && c->drives[i] != SF_EMU_END; i++) {
        device->driven[i] = c->drives[i] == SF_EMU_FLOAT ? (double)in[i].f : (double)in[i].i;
    }
    return status;
}

static void ideal_stop(const void *config, void *state)
{
    sf_emu_device_t *device = ((sf_emu_ideal_state_t *)state)->device;
    (void)config;
    if (device != NULL) {
        memset(device->driven, 0, sizeof device->driven);
    }
}

const sf_driver_t sf_emu_ideal_driver = {
    .start = ideal_start, .read = ideal_read, .write = ideal_write, .stop = ideal_stop, .flags = 1};
const sf_driver_t sf_emu_ideal_actuator_driver = {
    .start = ideal_start, .write = ideal_write, .stop = ideal_stop};
const sf_emulation_t sf_emu_ideal_emulation = {0};
