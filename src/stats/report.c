#include "stats/report.h"

#include "os/cpu.h"
#include "stats/access_time.h"

void stats_set_peak_rss(struct stats_record *record, uint64_t rss, uint64_t peak_resident)
{
    record->peak_rss_bytes = rss;
    record->unmanaged_bytes = rss > peak_resident ? rss - peak_resident : 0;
}

static uint64_t fault_overhead_ns(const struct stats *counts)
{
    return counts->faults ? counts->stall_ns / counts->faults : 0;
}

/* Hits cannot be counted, so the program's own time is taken to be all accesses. 0 if unknown. */
static uint64_t access_time_ns(const struct stats *counts)
{
    if (counts->user_time_ns == 0)
        return 0;
    const uint64_t accesses = counts->user_time_ns / MEMORY_ACCESS_NS + counts->faults + 1;
    return (uint64_t)(0.5 + access_time((double)counts->faults / (double)accesses, MEMORY_ACCESS_NS,
                                        (double)fault_overhead_ns(counts)));
}

static void add_json_name(struct text *text, const char *key, const char *name)
{
    text_add(text, ", \"%s\": ", key);
    text_add_json(text, name);
}

void stats_write_json(struct text *text, const struct stats_record *record)
{
    text_add(text, "\"version\": %d, \"pid\": %d", STATS_JSON_VERSION, record->pid);
    add_json_name(text, "program", record->program);
    add_json_name(text, "engine", record->engine);
    add_json_name(text, "policy", record->policy);
#define ADD(name) text_add(text, ", \"%s\": %lu", #name, (uint64_t)record->counts.name);
    STATS_TABLE(ADD, ADD)
#undef ADD
    text_add(text, ", \"fault_overhead_ns\": %lu, \"access_time_ns\": %lu",
             fault_overhead_ns(&record->counts), access_time_ns(&record->counts));
    text_add(text, ", \"peak_rss_bytes\": %lu, \"unmanaged_bytes\": %lu", record->peak_rss_bytes,
             record->unmanaged_bytes);
}

static void add_traffic(struct text *text, const char *label, uint64_t written, uint64_t read)
{
    text_add(text, "  %-15s%s out, %s in\n", label, text_bytes(written).text,
             text_bytes(read).text);
}

static void add_figures(struct text *text, const struct stats_record *record)
{
    const struct stats *const counts = &record->counts;
    text_add(text, "  peak resident  %s of a LORM of %s\n",
             text_bytes(counts->peak_resident_bytes).text, text_bytes(counts->lorm_bytes).text);
    if (counts->over_limit_bytes)
        text_add(text, "  over the LORM  by %s at most\n",
                 text_bytes(counts->over_limit_bytes).text);
    text_add(text, "  managed        %s at most", text_bytes(counts->peak_usable_bytes).text);
    if (counts->peak_managed_bytes / 2 > counts->peak_usable_bytes)
        text_add(text, ", in %s of address space", text_bytes(counts->peak_managed_bytes).text);
    text_add_char(text, '\n');
    if (record->peak_rss_bytes)
        text_add(text, "  not managed    %s of a peak RSS of %s\n",
                 text_bytes(record->unmanaged_bytes).text, text_bytes(record->peak_rss_bytes).text);
    add_traffic(text, "swapped", counts->swap_write_bytes, counts->swap_read_bytes);
    if (counts->file_write_bytes || counts->file_read_bytes)
        add_traffic(text, "mapped files", counts->file_write_bytes, counts->file_read_bytes);
    if (counts->compressed_to_bytes) {
        const uint64_t tenths = counts->compressed_from_bytes * 10 / counts->compressed_to_bytes;
        text_add(text, "  compressed     %s at %lu.%lu to 1, in a pool of %s at most\n",
                 text_bytes(counts->compressed_from_bytes).text, tenths / 10, tenths % 10,
                 text_bytes(counts->peak_pool_bytes).text);
    }
    if (counts->peak_disk_bytes_per_second)
        text_add(text, "  disk           up to %s a second\n",
                 text_bytes(counts->peak_disk_bytes_per_second).text);
    if (counts->single_reads)
        text_add(text, "  single reads   %lu, of %s each\n", (uint64_t)counts->single_reads,
                 text_duration(counts->single_read_ns / counts->single_reads).text);
    if (counts->peak_lent_bytes)
        text_add(text, "  page cache     %s lent at most\n",
                 text_bytes(counts->peak_lent_bytes).text);
    if (counts->wasted_read_ahead_pages)
        text_add(text, "  read in vain   about %s\n",
                 text_bytes(counts->wasted_read_ahead_pages * PAGE_BYTES).text);
    if (counts->write_errors)
        text_add(text, "  failed writes  %lu\n", (uint64_t)counts->write_errors);
    text_add(text, "  stalled        %s in %lu faults\n", text_duration(counts->stall_ns).text,
             (uint64_t)counts->faults);
    if (counts->faults && counts->user_time_ns)
        text_add(text, "  access time    %s, from %d ns a hit and %s more a fault\n",
                 text_duration(access_time_ns(counts)).text, MEMORY_ACCESS_NS,
                 text_duration(fault_overhead_ns(counts)).text);
    if (counts->peak_working_set_bytes)
        text_add(text, "  working set    %s at most\n",
                 text_bytes(counts->peak_working_set_bytes).text);
}

void stats_write_summary(struct text *text, const struct stats_record *record)
{
    const size_t start = text->length;
    text_add(text, "userswap: %s (pid %d)", record->program, record->pid);
    text_make_printable(text->data + start);
    if (record->counts.peak_managed_bytes == 0) {
        text_add(text, ": no memory was managed%s; peak RSS %s\n",
                 record->counts.peak_unpaged_bytes ? ", since there was plenty" : "",
                 text_bytes(record->peak_rss_bytes).text);
        return;
    }
    text_add(text, ": engine %s, policy %s\n", record->engine, record->policy);
    add_figures(text, record);
}
