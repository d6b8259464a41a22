/* Built as strict C18 and as C++, with nothing defined beforehand, as existing callers are. */
#include "userswap.h"

#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#if !defined(_GNU_SOURCE) || _POSIX_C_SOURCE != 200809L
#error "userswap.h must define the feature macros"
#endif

int main(void)
{
    unsigned char resident[2];
    const size_t page = (size_t)getpagesize();
    userswap_set_size(page);
    char *region = (char *)userswap_alloc(2 * page);
    if (!region)
        return 1;
    memset(region, 'x', page);
    memset(region + page, 'y', page);
    /* mincore and memrchr are declared only if the macros took effect. */
    int paged = mincore(region, 2 * page, resident) == 0 && !(resident[0] & 1);
    int intact = memrchr(region, 'x', page) == region + page - 1;
    userswap_free(region);
    return !(paged && intact);
}
