/* The link's port on a computer: a file descriptor for the line, a folder for the flash. */
#ifndef SF_HOST_LINK_H
#define SF_HOST_LINK_H

#include "sf_runtime.h"

/* The link, for sf_host_options_t. */
extern const sf_services_t sf_host_link;

/* Before sf_host_start. Without a call there is no line, and nothing can be stored. */
void sf_host_link_attach(int line, const char *flash_folder);

/* False once the other end of the line has been closed. */
bool sf_host_link_is_open(void);

/* Sleeps until the real clock reaches this virtual time. Returns the virtual time that it has
 * reached, which is later if the caller is late. */
uint64_t sf_host_link_pace(uint64_t time_ns);

#endif
