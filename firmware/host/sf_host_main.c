/* The firmware as a program that keeps real time, with its sensors at rest.
 *
 * Its standard input is the line, in both directions. Its argument is the flash folder. */
#include <unistd.h>

#include "sf_host.h"
#include "sf_host_link.h"

int main(int count, char **arguments)
{
    sf_host_options_t options = {.services = &sf_host_link};
    while (count == 2) {
        sf_host_link_attach(STDIN_FILENO, arguments[1]);
        sf_host_connect(0u);
        sf_host_start(&options);
        while (sf_host_run_until(sf_host_link_pace(sf_host_next_ns()) + 1u)) {
            if (!sf_host_link_is_open()) {
                return 0;
            }
        }
        options.after_watchdog = true;
    }
    return 2;
}
