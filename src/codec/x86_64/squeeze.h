/* All of the codec that depends on the processor. */
#ifndef USERSWAP_CODEC_X86_64_SQUEEZE_H
#define USERSWAP_CODEC_X86_64_SQUEEZE_H

#include "codec/squeeze.h"

/* NULL if the processor lacks SSSE3 or POPCNT. */
const struct squeezer *codec_vector_squeezer(void);

#endif
