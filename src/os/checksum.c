/* CRC32C on any processor. */
#include "os/os.h"

uint32_t cpu_checksum_portable(const void *data, size_t size)
{
    static _Atomic uint32_t table[256] BULKY;
    if (table[255] == 0) { /* threads that race here store the same values, in order */
        for (uint32_t byte = 0; byte < 256; byte++) {
            uint32_t entry = byte;
            for (int bit = 0; bit < 8; bit++)
                entry = (entry >> 1) ^ (entry & 1 ? 0x82f63b78 : 0);
            table[byte] = entry;
        }
    }
    const uint8_t *bytes = data;
    uint32_t sum = UINT32_MAX;
    for (size_t i = 0; i < size; i++)
        sum = table[(sum ^ bytes[i]) & 0xff] ^ (sum >> 8);
    return ~sum;
}
