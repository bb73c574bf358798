/* A driver whose every move a test decides and sees. */
#ifndef PROBE_H
#define PROBE_H

#include "sf_driver.h"

typedef struct {
    sf_i2c_t bus;
    uint8_t address;
    uint32_t id;
} probe_config_t;

typedef struct {
    uint32_t unused;
} probe_state_t;

typedef struct {
    bool refuses_start;
    bool disarms_in_write; /* as a higher task would, halfway through */
    uint32_t read_us;
    uint32_t status;
    float value;

    bool on;
    float driven;
    uint32_t reads;
    uint32_t writes;
} probe_t;

extern probe_t probes[4];
extern const sf_driver_t probe_driver;

#endif
