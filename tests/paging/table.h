/* Memory that is visited at random, and whose every byte can be checked: each page starts with a
 * counter for each visitor, and the rest of it never changes. */
#ifndef TESTS_PAGING_TABLE_H
#define TESTS_PAGING_TABLE_H

#include "support/support.h"

#define VISITORS 4
#define COUNTER_BYTES (VISITORS * sizeof(uint64_t))

extern uint8_t *table;
extern size_t table_pages;

void table_fill(void *memory, size_t pages);

/* Each checks the visitor's counter and a word of the rest; a write then counts. */
void table_visit(unsigned visitor, size_t page, bool write);
void table_scatter(unsigned visitor, size_t visits, bool write);

/* All visitors but the first scatter writes on threads, for as long as `meanwhile` runs. */
void table_hammer(void (*meanwhile)(void));

void table_check(size_t first, size_t count);

/* Both sides of a fork write, the parent first, and neither may see the other's changes. */
void table_fork(size_t visits);

#endif
