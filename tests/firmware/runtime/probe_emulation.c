#include "sf_emu.h"

const sf_emulation_t probe_emulation = {0};
