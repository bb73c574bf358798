/* The constant description of a plant and of how it meets its system. symflight generates the one
 * instance, sf_rig. Nothing in this folder flies: it runs on the computer, in doubles. */
#ifndef SF_RIG_H
#define SF_RIG_H

#include <stdbool.h>
#include <stdint.h>

#include "sf_random.h"

#define SF_NO_TASK UINT32_MAX

/* How many of a task's releases are remembered, for jobs that end after the next one is due. */
#define SF_SNAPSHOTS 4u

typedef struct {
    uint32_t count;
    const uint32_t *at;
} sf_indices_t;

/* The part of the plant's equations that is evaluated at one kind of instant. */
typedef struct {
    void (*step)(double *state, const double *inputs, double *outputs);
    sf_indices_t noise;   /* the inputs to draw for it */
    sf_indices_t targets; /* where each output goes; the user of the stage says in what */
    double *outputs;
    sf_random_t *random; /* a stream of its own, so that stages don't disturb each other's noise */
} sf_stage_t;

typedef struct {
    const sf_stage_t *stage; /* targets: the device's sensed values */
    uint32_t device;
    bool free_running; /* converts on its own clock, not when it is read */
} sf_sensor_t;

typedef struct {
    uint32_t input;
    uint32_t device;
    uint32_t driven;
} sf_actuator_t;

typedef enum { SF_FLOAT_WORD, SF_INT_WORD, SF_BOOL_WORD } sf_word_type_t;

/* A word of the flight software that the plant reads. */
typedef struct {
    uint32_t input;
    uint32_t task;  /* SF_NO_TASK for a command */
    bool is_sample; /* among the task's inputs, not its outputs */
    uint32_t word;
    sf_word_type_t type;
} sf_probe_t;

/* Outputs and requirements of a scenario, evaluated at each step or after each job of a task. */
typedef struct {
    const sf_stage_t *stage; /* targets: the watched values */
    uint32_t scenario;
    uint32_t task; /* SF_NO_TASK for each step */
    sf_indices_t figures;
} sf_watch_t;

typedef struct {
    uint64_t step_ns;
    uint32_t parameter_count;
    uint32_t state_count;
    uint32_t input_count; /* the first is the time */
    double *parameters;
    double *values;    /* the state, then the inputs */
    double *scratch;   /* [2][state_count] */
    double *snapshots; /* [tasks][SF_SNAPSHOTS] copies of the values */
    double *watched;   /* each requirement's value and condition, then what is plotted */

    void (*configure)(void); /* after a parameter changes */
    void (*reset)(void);

    const sf_stage_t *stages;
    uint32_t stage_count;
    const sf_stage_t *derivative; /* targets: the state */
    const sf_stage_t *update;
    const sf_stage_t *holds; /* in the order in which they depend on each other */
    uint32_t hold_count;
    const sf_stage_t *commands; /* sensors without a device; targets: command words */
    const sf_word_type_t *command_types;

    const sf_sensor_t *sensors;
    uint32_t sensor_count;
    const sf_actuator_t *actuators;
    uint32_t actuator_count;
    const sf_probe_t *probes;
    uint32_t probe_count;
    const sf_watch_t *watches;
    uint32_t watch_count;

    uint32_t *words; /* room for the system's commands, then for its parameters */
} sf_rig_t;

extern const sf_rig_t sf_rig;

#endif
