/* Started by symflight, which keeps this file up to date until you edit it. Then it is yours. */
#include "sf_esp_tasks.h"

void app_main(void)
{
    sf_esp_start();
}
