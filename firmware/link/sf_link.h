/* The link to the ground: telecommands in; telemetry, health and the record of each job out.
 *
 * The model's tasks only copy words into their own queue, and never wait. Everything else happens
 * in sf_link_poll, which one service task calls. The tables and buffers of a model are generated.
 */
#ifndef SF_LINK_H
#define SF_LINK_H

#include <stdbool.h>
#include <stdint.h>

/* Opens the serial port and hands stored parameters to the runtime. Call it after the runtime has
 * set its defaults and before any job; calling it again starts afresh. */
void sf_link_start(void);

/* Called by a task when its inputs are latched, just before it computes. `changed` says that its
 * parameters or state were altered since its last job by anything but that job. */
void sf_link_before_job(uint32_t task, uint64_t release_us, bool changed);

/* Called by the same task once it has written its actuators. */
void sf_link_after_job(uint32_t task, uint64_t release_us);

/* Called by the telemetry task, at least every SF_LINK_POLL_US. In lock step it waits up to that
 * long for the next packet and returns true: call it again at once. */
bool sf_link_poll(uint64_t now_us);

#define SF_LINK_POLL_US 10000u

#endif
