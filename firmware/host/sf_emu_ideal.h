/* Stands in for a driver that has no emulation: samples are the plant's values, and commands go
 * straight to it. */
#ifndef SF_EMU_IDEAL_H
#define SF_EMU_IDEAL_H

#include "sf_emu.h"

enum { SF_EMU_END, SF_EMU_FLOAT, SF_EMU_INT, SF_EMU_FLAG };

typedef struct {
    uint8_t senses[SF_EMU_VALUES + 1]; /* the type of each value, then SF_EMU_END */
    uint8_t drives[SF_EMU_VALUES + 1];
    uint32_t read_us;
    uint32_t write_us;
} sf_emu_ideal_config_t;

typedef struct {
    sf_emu_device_t *device;
} sf_emu_ideal_state_t;

extern const sf_driver_t sf_emu_ideal_driver;

#endif
