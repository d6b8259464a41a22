/* Lets a program turn the codec's vector code off. */
#ifndef TESTS_CODEC_PORTABLE_H
#define TESTS_CODEC_PORTABLE_H

#include <stdbool.h>

void use_portable_codec(bool portable);

#endif
