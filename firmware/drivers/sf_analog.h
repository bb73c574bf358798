/* Voltages on ADC pins, or on one pin behind a CD74HC4067. Outputs: valid, voltage[channels] (V).
 */
#ifndef SF_ANALOG_H
#define SF_ANALOG_H

#include "sf_driver.h"

#define SF_ANALOG_CHANNELS 16

typedef struct {
    uint32_t channels;
    int pins[SF_ANALOG_CHANNELS]; /* one for each channel, or the multiplexer's common pin */
    uint32_t selects;             /* 0 without a multiplexer */
    int select[4];
    uint32_t settle_us;
} sf_analog_config_t;

typedef struct {
    uint32_t selected;
} sf_analog_state_t;

extern const sf_driver_t sf_analog_driver;

#endif
