#include "sf_antenna.h"

static bool antenna_start(const void *config, void *state)
{
    const sf_antenna_config_t *c = config;
    *(sf_antenna_state_t *)state = (sf_antenna_state_t){0};
    return sf_hal_output_start(c->pin, false) && sf_hal_pulse_start(c->pin);
}

static sf_device_status_t antenna_read(const void *config, void *state, sf_value_t *out)
{
    const sf_antenna_state_t *s = state;
    (void)config;
    out[1].flag = sf_hal_micros() < s->end_us;
    out[2].i = s->burns;
    return SF_DEVICE_OK;
}

/* It leaves `spent` alone: arming again must not start another burn. */
static void antenna_stop(const void *config, void *state)
{
    sf_antenna_state_t *s = state;
    const uint64_t now_us = sf_hal_micros();
    sf_hal_output_pulse(((const sf_antenna_config_t *)config)->pin, 0);
    if (now_us < s->end_us) {
        s->end_us = now_us;
    }
}

static sf_device_status_t antenna_write(const void *config, void *state, const sf_value_t *in)
{
    const sf_antenna_config_t *c = config;
    sf_antenna_state_t *s = state;
    const uint64_t now_us = sf_hal_micros();
    if (in[0].flag == 0) {
        antenna_stop(config, state);
        s->spent = false;
    } else if (!s->spent && (s->burns == 0 || now_us >= s->end_us + c->duration_us)) {
        s->spent = true;
        s->burns++;
        s->end_us = now_us + c->duration_us;
        sf_hal_output_pulse(c->pin, c->duration_us);
    }
    return SF_DEVICE_OK;
}

const sf_driver_t sf_antenna_driver = {.start = antenna_start,
                                       .read = antenna_read,
                                       .write = antenna_write,
                                       .stop = antenna_stop,
                                       .flags = 1};
