# Started by symflight, which keeps this file up to date until you edit it. Then it is yours.
cmake_minimum_required(VERSION 3.16)

list(APPEND EXTRA_COMPONENT_DIRS "${CMAKE_SOURCE_DIR}/firmware")
# Only these and what they require are built; __pio_env is PlatformIO's own.
set(COMPONENTS main __pio_env)

set(SDKCONFIG_DEFAULTS "firmware/generated/${SYMFLIGHT_MODEL}/sdkconfig.defaults")
if(EXISTS "${CMAKE_SOURCE_DIR}/sdkconfig.defaults")
    list(APPEND SDKCONFIG_DEFAULTS "sdkconfig.defaults")
endif()

include($ENV{IDF_PATH}/tools/cmake/project.cmake)
project(firmware)
