#include "probe.h"

#include "sf_runtime.h"

probe_t probes[4];

static probe_t *probe(const void *config)
{
    return &probes[((const probe_config_t *)config)->id];
}

static bool start(const void *config, void *state)
{
    (void)state;
    return !probe(config)->refuses_start;
}

static sf_device_status_t read(const void *config, void *state, sf_value_t *out)
{
    (void)state;
    probe(config)->reads++;
    sf_hal_delay_us(probe(config)->read_us);
    if (probe(config)->status == SF_DEVICE_OK) {
        out[1].f = probe(config)->value;
    }
    return (sf_device_status_t)probe(config)->status;
}

static sf_device_status_t write(const void *config, void *state, const sf_value_t *in)
{
    (void)state;
    if (probe(config)->disarms_in_write) {
        (void)sf_runtime_arm(false);
    }
    probe(config)->writes++;
    probe(config)->on = true;
    probe(config)->driven = in[0].f;
    return SF_DEVICE_OK;
}

static void stop(const void *config, void *state)
{
    (void)state;
    probe(config)->on = false;
}

const sf_driver_t probe_driver = {start, read, write, stop, 1};
