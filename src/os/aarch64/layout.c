/* The size of a page, and of the address space. */
#include <sys/auxv.h>

#include "os/os.h"

uint8_t cpu_page_bits, cpu_address_bits;

/* The first stack ends at the top of the address space, and has the auxiliary vector's data. A
 * kernel for 52 bits goes beyond 48 only on request. The pager refuses any other size of page. */
void cpu_find_layout(void)
{
    const int page_bits = __builtin_ctzl(getauxval(AT_PAGESZ) | PAGE_MOST_BYTES);
    const int address_bits = 64 - __builtin_clzl(getauxval(AT_RANDOM) | 1);
    __atomic_store_n(&cpu_page_bits, (uint8_t)MAX(page_bits, 12), __ATOMIC_RELAXED);
    __atomic_store_n(&cpu_address_bits, (uint8_t)MIN(MAX(address_bits, 36), 48), __ATOMIC_RELAXED);
}
