#include "sf_magnetorquers.h"

static bool magnetorquers_start(const void *config, void *state)
{
    const sf_magnetorquers_config_t *c = config;
    *(sf_magnetorquers_state_t *)state = (sf_magnetorquers_state_t){0};
    bool ok = true;
    for (uint32_t i = 0; i < c->coils; i++) {
        ok = ok && sf_hal_pwm_start(c->pwm[i], c->hz, c->bits, false) &&
             sf_hal_pulse_start(c->pwm[i]) && sf_hal_output_start(c->direction[i], true);
    }
    return ok;
}

/* The rest is timed from the start of the job, so a long computation doesn't shorten it. */
static sf_device_status_t magnetorquers_read(const void *config, void *state, sf_value_t *out)
{
    const sf_magnetorquers_config_t *c = config;
    (void)out;
    ((sf_magnetorquers_state_t *)state)->rest_us = sf_hal_micros() + c->period_us - c->quiet_us;
    return SF_DEVICE_OK;
}

static void magnetorquers_stop(const void *config, void *state)
{
    const sf_magnetorquers_config_t *c = config;
    sf_magnetorquers_state_t *s = state;
    for (uint32_t i = 0; i < c->coils; i++) {
        sf_hal_pwm_pulse(c->pwm[i], 0, 0);
        s->owed[i] = 0.0f;
    }
}

static sf_device_status_t magnetorquers_write(const void *config, void *state, const sf_value_t *in)
{
    const sf_magnetorquers_config_t *c = config;
    sf_magnetorquers_state_t *s = state;
    const uint64_t now_us = sf_hal_micros();
    bool finite = true;
    for (uint32_t i = 0; i < c->coils; i++) {
        finite = finite && sf_value_is_finite(in[i]);
    }
    if (!finite || in[c->coils].flag == 0 || now_us >= s->rest_us) {
        magnetorquers_stop(config, state);
        return finite ? SF_DEVICE_OK : SF_DEVICE_IMPLAUSIBLE;
    }

    const uint32_t pulse_us = (uint32_t)(s->rest_us - now_us);
    const float full = (float)((1u << c->bits) - 1u);
    /* Counts for each A m^2 of mean dipole. Past full current, all coils are scaled alike, since
     * clipping one would turn the dipole. */
    float gain = (full + 1.0f) * (float)c->period_us / ((float)pulse_us * c->dipole);
    for (uint32_t i = 0; i < c->coils; i++) {
        const float size = in[i].f < 0.0f ? -in[i].f : in[i].f;
        if (size * gain > full) {
            gain = full / size;
        }
    }
    for (uint32_t i = 0; i < c->coils; i++) {
        /* Pointing needs dipoles of less than a count, so rounding errors are carried over. */
        const float wanted = in[i].f * gain + s->owed[i];
        const bool forward = wanted >= 0.0f;
        const float size = forward ? wanted : -wanted;
        const uint32_t duty = (uint32_t)(size < full ? size + 0.5f : full);
        const float rounding = size < full ? size - (float)duty : 0.0f;
        s->owed[i] = forward ? rounding : -rounding;
        sf_hal_output_set(c->direction[i], forward);
        sf_hal_pwm_pulse(c->pwm[i], duty, duty > 0 ? pulse_us : 0);
    }
    return SF_DEVICE_OK;
}

const sf_driver_t sf_magnetorquers_driver = {.start = magnetorquers_start,
                                             .read = magnetorquers_read,
                                             .write = magnetorquers_write,
                                             .stop = magnetorquers_stop};
