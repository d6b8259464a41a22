#include "cli/report/page.h"

#include <inttypes.h>
#include <stdlib.h>

#include "cli/common/cli.h"
#include "cli/report/chart.h"
#include "cli/sim/input.h"
#include "os/os.h"

#define TABLE_ROWS 7

static const char style[] =
    ":root{color-scheme:light dark;--ink:#1c2430;--soft:#59636e;--rule:#dde1e6;--card:#fff;"
    "--back:#f4f6f8;--accent:#0072b2}\n"
    "@media(prefers-color-scheme:dark){:root{--ink:#e6e9ed;--soft:#a0aab4;--rule:#39414b;"
    "--card:#1d232b;--back:#14181d;--accent:#56b4e9}}\n"
    "body{font:15px/1.45 system-ui,sans-serif;color:var(--ink);background:var(--back);"
    "max-width:1200px;margin:0 auto;padding:20px}\n"
    "h1{font-size:22px;margin:0}h2{font-size:15px;margin:0 0 6px}p{margin:4px 0}\n"
    "h1,header p{overflow-wrap:anywhere}header p,figcaption,dt,th{color:var(--soft)}\n"
    "figure,#advice{background:var(--card);border:1px solid var(--rule);border-radius:8px;"
    "margin:0;padding:12px 16px}\n"
    "#advice{border-left:4px solid var(--accent);margin-top:14px}#advice b{font-size:18px}\n"
    "dl{display:flex;flex-wrap:wrap;gap:8px 36px;margin:14px 2px}dt{font-size:13px}"
    "dd{margin:0;font-size:18px}\n"
    "main{display:grid;gap:14px;grid-template-columns:repeat(auto-fit,minmax(min(440px,100%),1fr))}"
    "\n"
    "figcaption{font-size:13px}figcaption span{white-space:nowrap;margin-right:6px}\n"
    "i{display:inline-block;width:12px;margin:0 4px 3px 0}\n"
    "svg{display:block;width:100%}text{font-size:11px;fill:var(--soft)}"
    ".x{text-anchor:middle}.y{text-anchor:end}\n"
    ".grid{fill:none;stroke:var(--rule)}.mark{stroke:var(--ink)}.heat{fill:var(--accent);"
    "shape-rendering:crispEdges}\n"
    ".line{fill:none;stroke-width:1.8;stroke-linejoin:round;stroke-linecap:round}\n"
    "table{width:100%;border-collapse:collapse;margin-bottom:8px;font-size:14px}"
    "th{font-weight:400}td,th{text-align:right;padding:3px 8px;"
    "border-bottom:1px solid var(--rule)}.advised{font-weight:700}\n";

static const char *advised_policy(const struct report *report)
{
    const struct curves *const curves = &report->curves;
    return simulator_policy(curves->best[curves->advised])->name;
}

char *page_advice(const struct report *report)
{
    const struct curves *const curves = &report->curves;
    const struct quantity size =
        curves_size_text(&report->references, curves->sizes[curves->advised]);
    const double percent = 100 * curves->faults[curves->advised];
    if (curves->already_enough)
        return cli_format(
            "Keep the LORM of %s: nearly all faults are first uses of a page, which "
            "no LORM or policy avoids. To see whether less would do, record with less.",
            size.text);
    char loads[48] = "";
    if (report->references.recording.fast)
        snprintf(loads, sizeof loads, " and %.0f%% of the pages loaded",
                 100 * curves->loads[curves->best[curves->advised]][curves->advised]);
    return cli_format("With a LORM of %s and policy %s, expect about %.*f%% of the %s%s.",
                      size.text, advised_policy(report), percent < 1 ? 2 : percent < 10, percent,
                      report->references.recorded ? "faults" : "references to fault", loads);
}

static void write_head(FILE *out, const struct report *report)
{
    const struct recording *const recording = &report->references.recording;
    const char *const name = recording->program[0] ? recording->program : report->path;
    fputs("<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n"
          "<meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\n"
          "<meta name=\"generator\" content=\"userswap " USERSWAP_VERSION "\">\n"
          "<meta http-equiv=\"Content-Security-Policy\" "
          "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n<title>userswap report: ",
          out);
    chart_print_escaped(out, name);
    fprintf(out,
            "</title>\n<style>\n%s</style></head>\n<body><header><h1>userswap report: ", style);
    chart_print_escaped(out, name);
    fputs("</h1>\n<p>", out);
    char *const origin =
        report->references.recorded
            ? cli_format(
                  "%s: process %u, policy %s, %s mode, %s engine.%s", report->path, recording->pid,
                  recording->policy, recording->fast ? "fast" : "exact", recording->engine,
                  recording->finished ? "" : " It had not exited normally when the trace ended.")
            : cli_format("A reference string, with pages taken to be of 4 KiB.");
    chart_print_escaped(out, origin);
    free(origin);
    fputs("</p></header>\n", out);
}

static void write_advice(FILE *out, const struct report *report)
{
    const struct curves *const curves = &report->curves;
    char *const advice = page_advice(report);
    fprintf(out, "<section id=\"advice\"><p><b>%s</b></p>\n", advice);
    free(advice);
    if (!curves->already_enough)
        fprintf(out, "<p><code>userswap run --lorm %s --policy %s -- PROGRAM</code></p>\n",
                curves_size_text(&report->references, curves->sizes[curves->advised]).text,
                advised_policy(report));
    fputs("</section>\n", out);
}

static void write_store_figures(FILE *out, const struct recording *recording)
{
    const uint64_t *const store = recording->store;
    if (store[TRACE_COMPRESSED_TO_BYTES])
        fprintf(out,
                "<div><dt>Compressed</dt><dd>%s at %.1f to 1</dd></div>\n"
                "<div><dt>Pool, at most</dt><dd>%s</dd></div>\n",
                text_bytes(store[TRACE_COMPRESSED_FROM_BYTES]).text,
                (double)store[TRACE_COMPRESSED_FROM_BYTES] /
                    (double)store[TRACE_COMPRESSED_TO_BYTES],
                text_bytes(store[TRACE_PEAK_POOL_BYTES]).text);
    else if (recording->version >= 2)
        fputs("<div><dt>Compressed</dt><dd>nothing</dd></div>\n", out);
    if (store[TRACE_PEAK_DISK_BYTES_PER_SECOND])
        fprintf(out, "<div><dt>Disk, at best</dt><dd>%s/s</dd></div>\n",
                text_bytes(store[TRACE_PEAK_DISK_BYTES_PER_SECOND]).text);
    if (store[TRACE_SINGLE_READS])
        fprintf(out, "<div><dt>Reading one page</dt><dd>%s</dd></div>\n",
                text_duration(store[TRACE_SINGLE_READ_US] * 1000 / store[TRACE_SINGLE_READS]).text);
}

static void write_figures(FILE *out, const struct references *references, double seconds)
{
    const struct recording *const recording = &references->recording;
    fprintf(out, "<dl><div><dt>Memory in use, at most</dt><dd>%s</dd></div>\n",
            text_bytes(references->peak_live * references->page_bytes).text);
    if (references->recorded)
        fprintf(out,
                "<div><dt>LORM</dt><dd>%s</dd></div><div><dt>Run time</dt><dd>%s</dd></div>\n"
                "<div><dt>Stalled</dt><dd>%s</dd></div>"
                "<div><dt>Faults</dt><dd>%" PRIu64 "</dd></div>\n"
                "<div><dt>Pages loaded</dt><dd>%" PRIu64 "</dd></div>\n",
                text_bytes(recording->lorm_pages * references->page_bytes).text,
                text_duration((uint64_t)(seconds * 1e9)).text,
                text_duration(recording->stalled_us * 1000).text, recording->faults,
                recording->pages_loaded);
    else
        fprintf(out, "<div><dt>References</dt><dd>%u</dd></div>\n", references->accesses);
    fprintf(out, "<div><dt>First uses of a page</dt><dd>%u</dd></div>\n", references->distinct);
    write_store_figures(out, recording);
    fputs("</dl>\n", out);
}

static void write_curves(FILE *out, const struct report *report)
{
    const struct curves *const curves = &report->curves;
    double sizes[CURVE_POINTS] = {0}, shares[CURVE_POLICIES][CURVE_POINTS];
    struct series series[CURVE_POLICIES];
    for (size_t p = 0; p < curves->policy_count; p++) {
        for (size_t s = 0; s < curves->size_count; s++) {
            sizes[s] = (double)(curves->sizes[s] * report->references.page_bytes);
            shares[p][s] = 100 * curves->loads[p][s];
        }
        series[p] = (struct series){simulator_policy(p)->name, shares[p],
                                    p + 1 == curves->policy_count ? STROKE_DASHED : STROKE_LINE};
    }
    char *const sampled = cli_format(" Simulated on one page in %u.", curves->sampling);
    char *const caption =
        cli_format("%s No policy can go below opt, which knows the future.%s",
                   report->references.recorded ? "Pages loaded, against the recorded run."
                                               : "The share of references that fault.",
                   curves->sampling > 1 ? sampled : "");
    chart_lines(out, &(struct chart){"curves",
                                     "Miss ratio by LORM",
                                     caption,
                                     {UNIT_BYTES, sizes[0], sizes[curves->size_count - 1], true},
                                     UNIT_PERCENT,
                                     sizes,
                                     curves->size_count,
                                     series,
                                     curves->policy_count,
                                     sizes[curves->advised]});
    free(caption);
    free(sampled);
}

static void write_choices(FILE *out, const struct report *report)
{
    const struct curves *const curves = &report->curves;
    const size_t stride = (curves->size_count + TABLE_ROWS - 1) / TABLE_ROWS;
    fputs("<figure id=\"choices\"><h2>What other sizes would give</h2>\n<table><tr><th>LORM</th>"
          "<th>Policy to use</th><th>Faults</th><th>Pages loaded</th><th>With opt</th></tr>\n",
          out);
    for (size_t s = 0; s < curves->size_count; s++) {
        if (s % stride != curves->advised % stride && s + 1 < curves->size_count)
            continue;
        fprintf(out,
                "<tr%s><td>%s</td><td>%s</td><td>%.1f%%</td><td>%.1f%%</td><td>%.1f%%</td></tr>\n",
                s == curves->advised ? " class=\"advised\"" : "",
                curves_size_text(&report->references, curves->sizes[s]).text,
                simulator_policy(curves->best[s])->name, 100 * curves->faults[s],
                100 * curves->loads[curves->best[s]][s],
                100 * curves->loads[curves->policy_count - 1][s]);
    }
    fputs("</table><figcaption><p>The advice is the least memory that avoids nine tenths of the "
          "faults that can be avoided.",
          out);
    if (report->references.recorded)
        fprintf(
            out, " A trace holds no hits, so figures below %s are rough.",
            curves_size_text(&report->references, input_trusted_frames(&report->references)).text);
    fputs("</p></figcaption></figure>\n", out);
}

static struct chart over_time(const struct report *report, const char *id, const char *title,
                              const struct series *series, size_t series_count)
{
    const struct timeline *const timeline = &report->timeline;
    return (struct chart){
        .id = id,
        .title = title,
        .x = {report->references.recorded ? UNIT_SECONDS : UNIT_COUNT, .high = timeline->duration},
        .y_unit = UNIT_BYTES,
        .positions = timeline->times,
        .points = timeline->bins,
        .series = series,
        .series_count = series_count,
    };
}

static void write_memory_and_rate(FILE *out, const struct report *report)
{
    const struct timeline *const timeline = &report->timeline;
    const struct series memory[] = {{"resident", timeline->resident, STROKE_AREA},
                                    {"swapped", timeline->swapped, STROKE_AREA},
                                    {"LORM", timeline->lorm, STROKE_DASHED}};
    struct chart chart = over_time(report, "memory", "Resident and swapped memory", memory, 3);
    chart.caption = "Swapped pages are those that are in use and not resident.";
    chart_lines(out, &chart);

    const struct series rate = {"faults", timeline->fault_rate, STROKE_AREA};
    chart = over_time(report, "rate", "Faults a second", &rate, 1);
    chart.y_unit = UNIT_COUNT;
    chart.caption = report->references.recording.fast ? "A fault brings in from one page to 512."
                                                      : "Each fault brings in one page.";
    chart_lines(out, &chart);
}

static void write_heat(FILE *out, const struct report *report)
{
    const bool recorded = report->references.recorded;
    struct chart chart = over_time(
        report, "heat", recorded ? "Faults by address and time" : "References by page", NULL, 0);
    chart.caption = "A stronger colour is more pages. Slopes are sweeps and bands are regions in "
                    "constant use. Unused addresses are left out.";
    chart_heat(out, &chart, &report->timeline, report->references.recording.base_address,
               recorded ? report->references.page_bytes : 1);
}

static void write_working_set(FILE *out, const struct report *report)
{
    const struct timeline *const timeline = &report->timeline;
    const struct series series[] = {{"seen in the trace", timeline->touched, STROKE_AREA},
                                    {"sampled in the program", timeline->estimated, STROKE_LINE}};
    struct chart chart =
        over_time(report, "working-set", "Working set", series, timeline->has_estimate ? 2 : 1);
    const double window = timeline->duration * WINDOW_BINS / (double)timeline->bins;
    char *const caption =
        report->references.recorded
            ? cli_format("The pages that faulted in the last %s. Those that stayed resident go "
                         "unseen%s.",
                         text_duration((uint64_t)(window * 1e9)).text,
                         timeline->has_estimate ? ", except by sampling"
                                                : "; record with --working-set to sample them")
            : cli_format("The pages among the last %.0f references.", window);
    chart.caption = caption;
    chart_lines(out, &chart);
    free(caption);
}

void page_write(FILE *out, const struct report *report)
{
    write_head(out, report);
    write_advice(out, report);
    write_figures(out, &report->references, report->timeline.duration);
    fputs("<main>\n", out);
    write_curves(out, report);
    write_choices(out, report);
    if (report->references.recorded)
        write_memory_and_rate(out, report);
    write_heat(out, report);
    write_working_set(out, report);
    fputs("</main></body></html>\n", out);
}
