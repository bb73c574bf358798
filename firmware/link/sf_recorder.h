/* The part of the link that runs in the model's tasks: telemetry, job records and snapshots. */
#ifndef SF_RECORDER_H
#define SF_RECORDER_H

#include "sf_queue.h"

void sf_recorder_start(void);

/* Turning it on, even when it is on, has every task begin with a snapshot. */
void sf_recorder_record(bool on);
bool sf_recorder_is_recording(void);

sf_queue_t *sf_recorder_queue(uint32_t task);

#endif
