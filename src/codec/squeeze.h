/* Drops the zero bytes of words and puts them back. Bit k of a word's mask is set if its byte k is
 * not zero. Every squeezer gives the same bytes. */
#ifndef USERSWAP_CODEC_SQUEEZE_H
#define USERSWAP_CODEC_SQUEEZE_H

#include "os/cpu.h"

/* The fastest that this processor can run. */
const struct squeezer *codec_squeezer(void);

#endif
