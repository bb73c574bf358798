/* Other boards on the bus, which exchange frames. */
#include "sf_emu.h"
#include "sf_i2c_frame.h"

#include <string.h>

static void join_bus(sf_emu_device_t *device)
{
    const sf_i2c_frame_config_t *c = device->config;
    device->bus = &c->bus;
    device->address = c->address;
}

/* It makes a frame whenever one is asked for. */
static void sensor_written(sf_emu_device_t *device, uint8_t first, size_t size)
{
    const sf_i2c_frame_config_t *c = device->config;
    (void)size;
    if (first == 0 && device->faults.frozen == 0.0) {
        sf_value_t values[SF_I2C_FRAME_VALUES] = {{0}};
        for (uint32_t i = 0; i < c->values; i++) {
            values[i].f = (float)device->sensed[i];
        }
        const uint8_t sequence = (uint8_t)(device->registers[0] + 1u);
        sf_i2c_frame_pack(device->registers, sequence, values, c->values);
    }
}

const sf_emulation_t sf_i2c_sensor_emulation = {.power_on = join_bus, .written = sensor_written};

static void actuator_written(sf_emu_device_t *device, uint8_t first, size_t size)
{
    const sf_i2c_frame_config_t *c = device->config;
    sf_value_t values[SF_I2C_FRAME_VALUES];
    if (first == 0 && size == SF_I2C_FRAME_BYTES(c->values) && device->faults.frozen == 0.0 &&
        sf_i2c_frame_unpack(device->registers, values, c->values)) {
        for (uint32_t i = 0; i < c->values; i++) {
            device->driven[i] = (double)values[i].f;
        }
        device->registers[SF_I2C_FRAME_ACCEPTED] = device->registers[0];
        device->time_us = sf_hal_micros();
    }
}

static void actuator_update(sf_emu_device_t *device, uint64_t now_us)
{
    const sf_i2c_frame_config_t *c = device->config;
    if (now_us >= device->time_us + c->timeout_us) {
        memset(device->driven, 0, sizeof device->driven);
    }
}

const sf_emulation_t sf_i2c_actuator_emulation = {
    .power_on = join_bus, .update = actuator_update, .written = actuator_written};
