/* The one wrapper of a call in own_calls.def that its row cannot make. */
#include "calls/wrap.h"

CHECKED(__poll_chk, SYS_poll, ARGS(a, b, c), FITS(b, (size_t)d / 8))
