/* `userswap simulate`: faults and write-backs for each policy and size of memory. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/parse.h"
#include "cli/common/cli.h"
#include "cli/sim/input.h"
#include "cli/sim/progress.h"
#include "cli/sim/simulator.h"
#include "os/os.h"
#include "stats/access_time.h"

#define JSON_VERSION 1
#define MAX_POLICIES 16
#define MAX_SIZES 1024
#define DEFAULT_SIZES 6
#define DEFAULT_FAULT_NS 50000

enum {
    POLICY,
    FRAMES,
    LORM,
    COLUMN,
    LIVE,
    MEMORY_TIME,
    FAULT_TIME,
    JSON
};

static const struct cli_flag flags[] = {
    [POLICY] =
        {"policy", "A,B",
         .help = "The policies: any that USERSWAP_POLICY takes, and opt. All of them by default."},
    [FRAMES] = {"frames", "N,M",
                .help = "Sizes of memory, in pages: a recorded trace's own, or else 4 KiB."},
    [LORM] = {"lorm", "SIZE,SIZE", .help = "Sizes of memory, in bytes."},
    [COLUMN] = COLUMN_FLAG,
    [LIVE] = {"live", .help = "Show a policy only the references that it would see in a running "
                              "program, and count its soft faults."},
    [MEMORY_TIME] = {"memory-time", "TIME", .help = "What an access costs. Default: 50ns."},
    [FAULT_TIME] =
        {"fault-time", "TIME",
         .help = "What a fault adds. Default: as measured in a recorded trace, otherwise 50us."},
    [JSON] = {"json", .help = "Print one JSON object instead of a table."},
    {0},
};

struct job {
    const char *path, *column;
    const struct policy_class *policies[MAX_POLICIES];
    uint32_t sizes[MAX_SIZES];
    bool from_bytes[MAX_SIZES]; /* and so in usual pages, until the trace has been read */
    size_t policy_count, size_count;
    uint64_t memory_ns, fault_ns;
    bool has_fault_ns, json;
    enum sight sight;
    struct references references;
    struct outcome outcomes[MAX_POLICIES][MAX_SIZES];
};

static void add_class(struct job *job, const struct policy_class *class)
{
    for (size_t i = 0; i < job->policy_count; i++) {
        if (job->policies[i] == class)
            return;
    }
    job->policies[job->policy_count++] = class;
}

static void add_policy(struct job *job, const char *name)
{
    char buffer[200];
    struct text known = text_in(buffer, sizeof buffer);
    struct suggestion suggestion = {.typed = name};
    const struct policy_class *class;
    for (size_t i = 0; (class = simulator_policy(i)); i++) {
        if (parse_is_word(name, class->name)) {
            add_class(job, class);
            return;
        }
        parse_suggest(&suggestion, class->name);
        text_add(&known, "%s%s", i ? ", " : "", class->name);
    }
    if (suggestion.best)
        cli_usage_error("--policy: unknown policy '%s'; did you mean '%s'?", name, suggestion.best);
    cli_usage_error("--policy: unknown policy '%s'; expected one of %s", name, buffer);
}

static void add_size(struct job *job, uint64_t frames, bool from_bytes)
{
    if (frames == 0 || frames > MAX_FRAMES)
        cli_usage_error("memory must have from 1 to %u frames, not %" PRIu64, MAX_FRAMES, frames);
    for (size_t i = 0; i < job->size_count; i++) {
        if (job->sizes[i] == frames && job->from_bytes[i] == from_bytes)
            return;
    }
    if (job->size_count == MAX_SIZES)
        cli_usage_error("more than the limit of %d sizes", MAX_SIZES);
    job->from_bytes[job->size_count] = from_bytes;
    job->sizes[job->size_count++] = (uint32_t)frames;
}

static void add_frames(struct job *job, const char *text)
{
    add_size(job, cli_count("--frames", text), false);
}

static void add_lorm(struct job *job, const char *text)
{
    const uint64_t bytes = align_up(cli_size("--lorm", text), TRACE_USUAL_PAGE_BYTES);
    add_size(job, bytes / TRACE_USUAL_PAGE_BYTES, true);
}

static void follow_page_size(struct job *job)
{
    const uint64_t ratio = job->references.page_bytes / TRACE_USUAL_PAGE_BYTES;
    const size_t count = job->size_count;
    job->size_count = 0;
    for (size_t i = 0; i < count; i++)
        add_size(job, job->from_bytes[i] ? align_up(job->sizes[i], ratio) / ratio : job->sizes[i],
                 false);
}

static void add_list(struct job *job, const char *list, void (*add)(struct job *, const char *))
{
    char *const copy = cli_format("%s", list);
    for (char *rest = copy; rest;)
        add(job, strsep(&rest, ","));
    free(copy);
}

static void read_flags(struct job *job, struct cli_args *args)
{
    for (int flag; (flag = cli_next(args)) != CLI_END;) {
        if (flag == CLI_OPERAND)
            input_name(&job->path, args->value);
        else if (flag == POLICY)
            add_list(job, args->value, add_policy);
        else if (flag == FRAMES || flag == LORM)
            add_list(job, args->value, flag == FRAMES ? add_frames : add_lorm);
        else if (flag == COLUMN)
            job->column = args->value;
        else if (flag == MEMORY_TIME)
            job->memory_ns = cli_duration("--memory-time", args->value);
        else if (flag == FAULT_TIME)
            job->fault_ns = cli_duration("--fault-time", args->value);
        else if (flag == LIVE)
            job->sight = SEE_WATCHED;
        job->json |= flag == JSON;
        job->has_fault_ns |= flag == FAULT_TIME;
    }
}

static void fill_in_defaults(struct job *job)
{
    const struct references *const references = &job->references;
    const struct recording *const recording = &references->recording;
    if (job->policy_count == 0) {
        for (size_t i = 0; simulator_policy(i); i++)
            add_class(job, simulator_policy(i));
    }
    if (job->size_count == 0) {
        for (unsigned halvings = DEFAULT_SIZES; halvings-- > 0;)
            add_size(job, MAX(references->peak_live >> halvings, input_least_frames(references)),
                     false);
    }
    if (!job->has_fault_ns)
        job->fault_ns = recording->stalled_us && recording->pages_loaded
                            ? recording->stalled_us * 1000 / recording->pages_loaded
                            : DEFAULT_FAULT_NS;
}

static void run(struct job *job)
{
    progress_begin("simulating", job->policy_count * job->size_count * job->references.length);
    for (size_t p = 0; p < job->policy_count; p++) {
        for (size_t s = 0; s < job->size_count; s++)
            job->outcomes[p][s] =
                simulator_run(&job->references, job->policies[p], job->sizes[s], job->sight);
    }
    progress_end();
}

/* One line of the answer. */
struct row {
    const char *policy;
    uint32_t frames;
    struct outcome outcome;
    double miss_ratio, access_ns;
    uint32_t better_frames; /* Belady's anomaly: the most frames below these that fault less */
    const char *validity;
};

static struct row row_at(const struct job *job, size_t index)
{
    const struct references *const references = &job->references;
    const size_t p = index / job->size_count, s = index % job->size_count;
    struct row row = {job->policies[p]->name, job->sizes[s], .outcome = job->outcomes[p][s]};
    row.miss_ratio = (double)row.outcome.faults / references->accesses;
    row.access_ns = access_time(row.miss_ratio, (double)job->memory_ns, (double)job->fault_ns);
    for (size_t other = 0; other < job->size_count; other++) {
        if (job->sizes[other] < row.frames && job->outcomes[p][other].faults < row.outcome.faults)
            row.better_frames = MAX(row.better_frames, job->sizes[other]);
    }
    row.validity = row.frames < input_least_frames(references)     ? "invalid"
                   : row.frames < input_trusted_frames(references) ? "rough"
                                                                   : "valid";
    return row;
}

static void print_json(const struct job *job)
{
    printf("{\"version\": %d, \"references\": %u, \"pages\": %u, \"memory_ns\": %" PRIu64
           ", \"fault_ns\": %" PRIu64 ",\n",
           JSON_VERSION, job->references.accesses, job->references.distinct, job->memory_ns,
           job->fault_ns);
    if (job->references.recorded)
        printf(" \"recorded_frames\": %u, \"recorded_faults\": %" PRIu64 ",\n",
               input_least_frames(&job->references), job->references.recording.pages_loaded);
    printf(" \"results\": [");
    for (size_t i = 0; i < job->policy_count * job->size_count; i++) {
        const struct row row = row_at(job, i);
        printf("%s\n  {\"policy\": \"%s\", \"frames\": %u, \"faults\": %" PRIu64
               ", \"write_backs\": %" PRIu64 ", \"miss_ratio\": %.6g, \"access_ns\": %.1f",
               i ? "," : "", row.policy, row.frames, row.outcome.faults, row.outcome.write_backs,
               row.miss_ratio, row.access_ns);
        if (job->sight == SEE_WATCHED)
            printf(", \"soft_faults\": %" PRIu64, row.outcome.soft_faults);
        printf(", \"belady_anomaly\": %s, \"validity\": \"%s\"}",
               row.better_frames ? "true" : "false", row.validity);
    }
    printf("\n]}\n");
}

static void print_preamble(const struct job *job)
{
    const struct references *const references = &job->references;
    const struct recording *const recording = &references->recording;
    printf("%u references to %u pages; an access takes %s and a fault %s more.\n",
           references->accesses, references->distinct, text_duration(job->memory_ns).text,
           text_duration(job->fault_ns).text);
    if (references->recorded)
        printf("Recorded under %s with a LORM of %s, where %" PRIu64 " pages were loaded.\n"
               "Hits are not recorded: results are rough from that LORM and valid from %s.\n",
               recording->policy, text_bytes(recording->lorm_pages * references->page_bytes).text,
               recording->pages_loaded,
               text_bytes(input_trusted_frames(references) * references->page_bytes).text);
}

static void print_table(const struct job *job)
{
    const bool live = job->sight == SEE_WATCHED;
    print_preamble(job);
    printf("\n%s%-13s %8s %10s %10s %11s %10s %11s%s%s\n", cli_style(stdout, STYLE_BOLD), "policy",
           "frames", "LORM", "faults", "write-backs", "miss ratio", "access time",
           live ? " soft faults" : "", cli_style(stdout, STYLE_PLAIN));
    for (size_t i = 0; i < job->policy_count * job->size_count; i++) {
        const struct row row = row_at(job, i);
        printf("%-13s %8u %10s %10" PRIu64 " %11" PRIu64 " %10.4f ", row.policy, row.frames,
               text_bytes(row.frames * job->references.page_bytes).text, row.outcome.faults,
               row.outcome.write_backs, row.miss_ratio);
        const bool slow = row.access_ns >= 1000;
        printf("%8.2f %s", slow ? row.access_ns / 1000 : row.access_ns, slow ? "us" : "ns");
        if (live)
            printf(" %11" PRIu64, row.outcome.soft_faults);
        if (strcmp(row.validity, "valid") != 0)
            printf("  (%s)", row.validity);
        if (row.better_frames)
            printf("  %sBelady's anomaly: more faults than with %u frames%s",
                   cli_style(stdout, STYLE_WARNING), row.better_frames,
                   cli_style(stdout, STYLE_PLAIN));
        putchar('\n');
    }
}

static int simulate(struct cli_args *args)
{
    static struct job job;
    job.memory_ns = MEMORY_ACCESS_NS;
    read_flags(&job, args);
    input_load(&job.references, job.path, job.column);
    follow_page_size(&job);
    fill_in_defaults(&job);
    run(&job);
    (job.json ? print_json : print_table)(&job);
    references_release(&job.references);
    return EXIT_SUCCESS;
}

const struct cli_command simulate_command = {
    .name = "simulate",
    .usage = "[FLAGS] TRACE",
    .summary = "Count the faults of each policy and size on a trace.",
    .details =
        "TRACE is a file that 'userswap run --trace' recorded, or a reference string: decimal or "
        "0x page numbers separated by lines, spaces or commas, or a column of a CSV file. A "
        "number that ends in w is a write. With -, it is read from standard input.\n"
        "Without --frames or --lorm, the sizes halve from one that holds every page. A recorded "
        "trace holds faults and no hits, so it says nothing of a smaller LORM than its own.",
    .examples =
        "echo 1 2 3 4 1 2 5 1 2 3 4 5 | userswap simulate --policy fifo,opt --frames 3,4 -\n"
        "userswap simulate --lorm 64M,128M,256M job.trace\n"
        "userswap simulate --json --column lbn --frames 1000 disk.csv",
    .flags = flags,
    .main = simulate,
};
