# Started by symflight, which keeps this file up to date until you edit it. Then it is yours.
idf_component_register(SRCS main.c REQUIRES firmware)
